"""Runs the benchmark in a folder, and writes its files there."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from gridchorus._report.web import replace_file
from gridchorus._studies.benchmark.entries import Entry
from gridchorus._studies.benchmark.page import page_html
from gridchorus._studies.benchmark.result import Findings
from gridchorus._studies.benchmark.runs import run_suite
from gridchorus._studies.benchmark.suite import GRIDS, VERSION, Suite
from gridchorus._studies.journal import Journal
from gridchorus._studies.runner import Options, Runner, how_to_resume, say
from gridchorus._studies.sweep.table import write_table
from gridchorus._studies.tasks import Task
from gridchorus_wire.participant import Failure

TABLE, TRIALS, LATEX, PAGE = OUTPUTS = ("table.csv", "trials.csv", "table.tex", "benchmark.html")
_DIGESTS = "entries.json"


def run_benchmark(entries: Sequence[Entry], suite: Suite, options: Options) -> tuple[Path, Findings]:
    """Returns the folder and what was found. Runs are kept by their content, so entries may come and go."""
    journal = Journal(options.folder("benchmark"), options.force, OUTPUTS, f"benchmark {VERSION}")
    journal.clear_outputs()
    folder = journal.folder
    _say_if_edited(entries, folder / _DIGESTS)
    try:
        with Runner(journal, options) as runner:
            found = Findings(suite, entries, run_suite(entries, suite, runner))
    except (Failure, KeyboardInterrupt):
        say(f"{len(journal.outcomes)} runs are kept. {how_to_resume(folder)}")
        raise
    write_table(folder / TABLE, found.rows())
    write_table(folder / TRIALS, found.trial_rows())
    replace_file(folder / LATEX, found.latex().encode())
    replace_file(folder / PAGE, page_html(found).encode())
    return folder, found


def _say_if_edited(entries: Sequence[Entry], file: Path) -> None:
    before = {}
    with suppress(OSError, ValueError, TypeError):  # only this message depends on the file
        before = dict(json.loads(file.read_bytes()))
    now = {entry.name: Task.of(entry.specs[GRIDS[0]]).digest for entry in entries}
    for name in (name for name in now if before.get(name, now[name]) != now[name]):
        say(f"Note: {name} has changed since it was last run here, so those results are not used")
    replace_file(file, json.dumps(before | now, indent=2).encode())
