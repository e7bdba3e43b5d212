"""The paper's four figures and its comparison table, from runs of its four cases."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from gridchorus._errors import refuse_existing
from gridchorus._report.view import View
from gridchorus._results import wording
from gridchorus._scenario.metrics import METRICS, Metric

CASES = {
    "case1": "average voltage",
    "case2": "partial individual",
    "case3": "exact individual",
    "case4": "P-f, Q-V droop",
}
_FIGURES = {"f": "frequency", "v": "voltage", "p": "active-power", "q": "reactive-power"}
_FORMATS = ("pdf", "png")
_FILES = (
    "table.csv",
    "table.tex",
    "compare.html",
    *(f"{n}.{k}" for n in _FIGURES.values() for k in _FORMATS),
)
_METRICS: tuple[Metric, ...] = ("frequency_error", "p_sharing_error", "q_sharing_error", "voltage_spread")
LOAD_STEP = 35.0
"""The table's values are the last before this time, when every controller has acted and no load has moved."""


def claim(folder: Path, force: bool, more: Sequence[str]) -> None:
    for name in (*CASES, *_FILES, *more):
        refuse_existing(folder / name, force)


def before_the_step(view: View) -> dict[str, float]:
    last = next(row.last for row in view.summary.metrics.intervals if row.to_s == LOAD_STEP)
    return {name: value for name, value in last.items() if value is not None}


def comparison_table(views: Sequence[View]) -> tuple[list[str], list[list[str]]]:
    rows = []
    for n, (view, control) in enumerate(zip(views, CASES.values(), strict=True), 1):
        values = before_the_step(view)
        rows.append([str(n), control, *(wording.show(metric, values[metric], ".1f") for metric in _METRICS)])
    return ["Case", "Voltage control", *(METRICS[metric].title for metric in _METRICS)], rows


def write_paper(views: Sequence[View], folder: Path) -> None:
    from gridchorus._report.figures import comparison_figure, render
    from gridchorus._report.output import save_comparison

    titles = [f"Case {n}: {control}" for n, control in enumerate(CASES.values(), 1)]
    for key, name in _FIGURES.items():
        figure = comparison_figure(views, [key], titles)
        for kind in _FORMATS:
            (folder / f"{name}.{kind}").write_bytes(render(figure, kind))
    save_comparison(views, folder / "compare.html")

    header, rows = comparison_table(views)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    (folder / "table.csv").write_text(text.getvalue(), encoding="utf-8")
    head, *body = (" & ".join(row).replace(" %", r"\,\%") + r" \\" for row in [header, *rows])
    lines = [r"\begin{tabular}{clrrrr}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    (folder / "table.tex").write_text("\n".join(lines), encoding="utf-8")
