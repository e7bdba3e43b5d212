"""The benchmark, called from Python."""

from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from gridchorus._api import study_arguments as arguments
from gridchorus._report.web import tag

if TYPE_CHECKING:
    from gridchorus._studies.benchmark.entries import Given
    from gridchorus._studies.benchmark.result import Findings


class Benchmark:
    """The result of `gridchorus.benchmark`. It shows itself as tables in a notebook."""

    def __init__(self, folder: Path, findings: "Findings") -> None:
        self.folder = folder
        """This folder has table.csv, table.tex and benchmark.html."""
        self.rows = findings.rows()
        """These are the rows of table.csv, one for each entry."""
        self.notes = findings.notes()
        self._findings = findings

    def __repr__(self) -> str:
        return f"<Benchmark of {', '.join(str(row['law']) for row in self.rows)} in {self.folder}>"

    def _repr_html_(self) -> str:
        return str(tag("div", tag("p", tag("b", self._findings.title)), self._findings.html()))


def benchmark(*entries: "Given", quick: bool = False, **options: Unpack[arguments.StudyOptions]) -> Benchmark:
    """Does what `gridchorus benchmark` does. An entry may also be a mapping with `name` and `control`."""
    from gridchorus._studies.benchmark.entries import read_entries
    from gridchorus._studies.benchmark.study import run_benchmark
    from gridchorus._studies.benchmark.suite import Suite

    suite = Suite(quick)
    checked = read_entries(entries, suite.grids)
    arguments.refuse_unsaved([law for entry in checked for law in entry.specs[suite.grids[0]].laws()])
    return Benchmark(*run_benchmark(checked, suite, arguments.study_options(options)))
