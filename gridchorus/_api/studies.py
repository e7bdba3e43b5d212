"""The results of studies, as the Python API shows them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gridchorus._api.run import Run
from gridchorus._errors import import_extra
from gridchorus._report.blocks import Block, TableBlock, blocks_html
from gridchorus._results.wording import with_unit
from gridchorus._scenario.scalars import guess
from gridchorus._studies import accounts, margin
from gridchorus._studies.stress import study as stress
from gridchorus._studies.sweep import study as sweep
from gridchorus._studies.sweep.table import value_in
from gridchorus._studies.tune import study as tune

_SHOWN = 20


class _Result:
    def __init__(self, folder: Path, blocks: Iterable[Block], picture: Path | None = None) -> None:
        self.folder = folder
        """The folder has the files that the command of the same name writes."""
        self._blocks, self._png = list(blocks), picture.read_bytes() if picture else b""

    def __repr__(self) -> str:
        first = next((block for block in self._blocks if isinstance(block, str)), "")
        return f"<{type(self).__name__} {str(self.folder)!r}: {first.strip()}>"

    def _repr_html_(self) -> str:
        return blocks_html(self._blocks, self._png)


class Sweep(_Result):
    """The runs of a sweep, and their statistics."""

    def __init__(self, found: sweep.Sweep) -> None:
        blocks = [*accounts.of_sweep(found), *(f"Error: {text}" for text in found.problems[:_SHOWN])]
        if found.results and not found.statistics:
            blocks.insert(1, _first_runs(found))
        super().__init__(found.folder, blocks, found.plot)
        self.rows: list[dict[str, Any]] = [_with_numbers(values) | row for values, row in found.results]
        """These are the rows of results.csv."""
        keys = [*found.results[0][0]] if found.results else []
        self.statistics: list[dict[str, Any]] = [
            row | _with_numbers({key: str(row[key]) for key in keys if key in row})
            for row in found.statistics
        ]
        """These are the rows of statistics.csv, if there are samples or several seeds."""
        self.problems = found.problems
        """These sentences say which runs failed or gave no result, and why."""

    def to_dataframe(self) -> Any:
        """Returns `rows` as a pandas DataFrame."""
        return import_extra("pandas", "pandas").DataFrame(self.rows)


class Margin(_Result):
    """The ranges of one key over which a scenario holds."""

    def __init__(self, found: margin.Margin, stable: bool) -> None:
        super().__init__(found.folder, accounts.of_margin(found, stable), found.folder / margin.PLOT)
        self.holds = found.holds
        """Each range that holds has its lowest and highest value here, in SI units."""
        self.resolution = found.resolution
        """Each edge is known to within this, which is None if there is no edge."""
        self.undecided = list(found.undecided)
        """These values have no verdict, and count as not holding."""


class Tuning(_Result):
    """The best settings that a search found."""

    def __init__(self, found: tune.Tuning) -> None:
        picture = found.folder / "front.png" if found.best and len(found.units) > 1 else None
        super().__init__(found.folder, accounts.of_tuning(found), picture)
        self.best = found.best and dict(found.best.settings)
        """These changes give the best scenario. They are None if no setting met the expectations."""
        self.measures = found.best and dict(zip(found.units, found.best.scores, strict=True))
        """The minimised measures have these values there, each for its worst seed."""


class Stress(_Result):
    """The faults that break a scenario, if the search found any."""

    def __init__(self, name: str, found: stress.Stressed) -> None:
        super().__init__(found.folder, accounts.of_stress(name, found))
        self.passed = not found.run
        """This is true if no schedule that was tried broke an expectation."""
        self.faults = found.trials.describe(found.found)
        """These sentences give the smallest schedule found that breaks one."""
        self.run = Run(found.run.folder) if found.run else None
        """This is the run with those faults."""


def _with_numbers(values: dict[str, str]) -> dict[str, Any]:
    return {key: guess(text) for key, text in values.items()}


def _first_runs(found: sweep.Sweep) -> TableBlock:
    keys = [*found.results[0][0]]
    rows = [
        [
            *values.values(),
            str(row["status"]),
            "yes" if row["passed"] else "no",
            with_unit(value_in(row, found.metric), found.unit),
        ]
        for values, row in found.results[:_SHOWN]
    ]
    more = [[f"and {len(found.results) - _SHOWN:,} more"]] * (len(found.results) > _SHOWN)
    return TableBlock([*keys, "Status", "Passed", found.metric], rows + more)
