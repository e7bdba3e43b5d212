"""Writes a scenario that a study has found, and runs it."""

from pathlib import Path

from gridchorus._report import add_report
from gridchorus._results.store import FolderStore
from gridchorus._running.execute import execute
from gridchorus._scenario import Spec
from gridchorus._scenario.dump import dump_template
from gridchorus._scenario.portable import with_local_files, write_local_files


def save_scenario(spec: Spec, file: Path) -> None:
    """Writes the scenario to `file`, with the files of its laws and profiles beside it."""
    portable, files = with_local_files(spec)
    write_local_files(file.parent, files | {file.name: dump_template(portable).encode()})


def run_with_report(spec: Spec, folder: Path) -> FolderStore:
    run = execute(spec, folder, transport="memory")
    add_report(run.folder, run.status)
    if run.status == "interrupted":
        raise KeyboardInterrupt
    return run
