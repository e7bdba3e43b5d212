"""The benchmark's page: its tables, the traces of all entries overlaid, and the settings that they had."""

import json
from pathlib import Path
from typing import Any

from gridchorus._report import style, web
from gridchorus._report.web import Html, join, tag
from gridchorus._scenario.metrics import METRICS
from gridchorus._studies.benchmark import suite
from gridchorus._studies.benchmark.result import Findings
from gridchorus._studies.benchmark.runs import CURVES, CaseRun

_SHOWN = [name for name in CURVES if name in METRICS]


def page_html(found: Findings) -> str:
    settings = (
        tag("details", tag("summary", entry.name), tag("pre", json.dumps(entry.settings(), indent=2)))
        for entry in found.entries
    )
    parts = [
        tag("h1", found.title),
        found.html(),
        Html('<section id="curves"><h2>Traces</h2></section>'),
        tag("h2", "The settings of each entry"),
        tag("p", "A law's default gains are not tuned to these grids. Tuned gains would do better."),
        join(settings),
    ]
    return web.page(found.title, tag("main", *parts), [Path(__file__).with_name("page.js")], _data(found))


def _data(found: Findings) -> dict[str, Any]:
    trials: dict[str, dict[str, list[dict[str, Any]]]] = {trial.name: {} for trial in found.suite.trials}
    for name, own in found.runs.items():
        for trial, cases in own.items():
            for run in cases.values():
                # Laws send different fields, so all lies share one plot.
                lie = run.case.kind == suite.LIAR
                trials[trial.name].setdefault(suite.LIAR if lie else run.case.name, []).append(
                    _trace(run) | {"entry": name, "name": f"{name}, lie {run.case.detail}" if lie else name}
                )
    rows = [
        {"id": name, "title": METRICS[name].title, "unit": "%" if METRICS[name].unit == "%" else "mHz"}
        for name in _SHOWN
    ]
    return {
        "entries": list(zip(found.runs, style.colours(len(found.runs)), strict=True)),
        "rows": rows,
        "trials": trials,
        "faults": list(suite.FAULTS),
        "times": {"fault": suite.FAULT_BEGINS, "step": suite.LOAD_STEPS, "cleared": suite.FAULT_ENDS},
        "end": suite.END,
        "sample": suite.SAMPLE,
    }


def _trace(run: CaseRun) -> dict[str, Any]:
    scales = {name: 100 if METRICS[name].unit == "%" else 1e3 for name in _SHOWN}
    curves = {name: (scale * run.curve(name)).round(2).tolist() for name, scale in scales.items()}
    return {"curves": curves, "problem": "" if run.status == "completed" else run.message}
