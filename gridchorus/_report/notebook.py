"""How scenarios and runs show themselves in Jupyter."""

from collections.abc import Sequence
from html import escape

from gridchorus._analysis.results import html_table
from gridchorus._results import tables, wording
from gridchorus._results.remarks import remarks
from gridchorus._results.store import Store
from gridchorus._scenario import Spec, notes
from gridchorus._scenario.outline import outline_rows

_INTERVALS = 10


def scenario_html(spec: Spec) -> str:
    rows = [[key, text] for key, text in outline_rows(spec).items()]
    return html_table((["Scenario", spec.name], rows), "left") + _list(notes(spec))


def run_html(run: Store) -> str:
    summary, title = (
        run.summary,
        f"{run.setup.name}: completed {run.summary.time_s:g} s and {wording.band(run.summary)}.",
    )
    if run.status != "completed":
        title = f"{run.setup.name}: {wording.problems(summary)[0]}"
    lines = [f"{'Met' if row.met else 'MISSED'}: {wording.expectation(row)}" for row in summary.expectations]
    return (
        f"<p><b>{escape(wording.machine_warning(summary.deadlines))} {escape(title)}</b></p>"
        + html_table(tables.interval_table(run, _INTERVALS))
        + html_table(tables.measures_table([run], ["Value"]))
        + _list([*lines, *remarks(run)])
    )


def _list(items: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>" if items else ""
