"""How a run stands with its expectations while it lasts.

Snapshots are samples, and a bound can be broken between two of them. So this reads every row of trace.csv.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, TypedDict

import numpy as np
from msgspec.structs import replace

from gridchorus._errors import InputError
from gridchorus._results import wording
from gridchorus._results.measures import EPSILON, between, check_measure, check_metric
from gridchorus._results.rows import Rows, read_rows
from gridchorus._results.setup import Setup
from gridchorus._results.summary import Checked, Summary
from gridchorus._results.table import FileTable, Floats, Table
from gridchorus._scenario.expectations import Expectation

_BYTES_AT_ONCE = 1 << 20
"""No more of the trace is read for one request, so that a page opened late holds up no action."""


class Standing(TypedDict):
    state: Literal["waiting", "holding", "met", "missed", "unchecked"]
    """An expectation is `met` only once every tick of its span has been checked."""
    text: str


def final_standings(summary: Summary) -> list[Standing]:
    return [_standing(row, "unchecked") for row in summary.expectations]


def _standing(row: Checked, otherwise: Literal["holding", "unchecked"]) -> Standing:
    if row.worst is None and row.worst_at_s is not None:  # a tick with no value is a miss, whatever follows
        row = replace(row, covered=True)
    if row.covered or row.missed_by is not None:
        return Standing(state="met" if row.met else "missed", text=wording.expectation(row))
    if row.worst is None:
        return Standing(state="waiting" if otherwise == "holding" else otherwise, text=wording.asked(row))
    worst = wording.with_unit(row.worst, wording.unit_in(row), ".3g")
    return Standing(state=otherwise, text=f"{wording.asked(row)}: worst so far {worst}")


class _GrowingTrace(Table):
    """A trace.csv that is being written. Its blocks never end, and are empty while it has no new rows."""

    def __init__(self, path: Path) -> None:
        super().__init__(str(path), FileTable(path).columns)
        self._path = path

    def blocks(self) -> Iterator[Floats]:
        with self._path.open("rb") as file:
            position = len(file.readline())
        while True:
            with self._path.open("rb") as file:
                file.seek(position)
                lines = [line for line in file.readlines(_BYTES_AT_ONCE) if line.endswith(b"\n")]
            position += sum(map(len, lines))
            yield np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.empty((0, len(self.columns)))


class LiveExpectations:
    def __init__(self, folder: Path, setup: Setup) -> None:
        self._path, self._setup = folder / "trace.csv", setup
        self._rows: Iterator[Rows] | None = None
        self._checked = [self._unchecked(expected) for expected in setup.expect]
        self._unreadable = False

    def standings(self) -> list[Standing]:
        """Reads on in the trace, and returns how each expectation stands. Measures wait for the end."""
        if self._checked and not self._unreadable and (rows := self._read_on()) and len(rows.time):
            metrics = rows.metrics()
            for n, expected in enumerate(self._setup.expect):
                if expected.measure is None:
                    values = rows.column(expected.column) if expected.column else metrics[expected.signal]
                    self._checked[n] = self._check(expected, self._checked[n], rows.time, values)
        return [_standing(row, "unchecked" if self._unreadable else "holding") for row in self._checked]

    def _read_on(self) -> Rows | None:
        try:
            self._rows = self._rows or read_rows(self._setup, _GrowingTrace(self._path))
            return next(self._rows)
        except (InputError, OSError, ValueError, IndexError):
            self._unreadable = self._rows is not None  # otherwise the plant has yet to begin it
            return None

    def _unchecked(self, expected: Expectation) -> Checked:
        if expected.measure is not None:
            measure = self._setup.measures[expected.measure]
            return check_measure(expected, measure, self._setup.duration, {expected.measure: None}, False)
        end = self._setup.duration if expected.to is None else expected.to
        return check_metric(expected, end, np.empty(0), np.empty(0), False)

    def _check(self, expected: Expectation, before: Checked, time: Floats, values: Floats) -> Checked:
        """Holds new rows to an expectation. The worst of the earlier rows stands for them all."""
        reached = bool(time[-1] + self._setup.communication.period > before.to_s + EPSILON)
        span = between(time, expected.from_, before.to_s)
        time, values = time[span], values[span]
        if before.worst_at_s is not None:
            time = np.append(before.worst_at_s, time)
            values = np.append(np.nan if before.worst is None else before.worst, values)
        return check_metric(expected, before.to_s, time, values, reached)
