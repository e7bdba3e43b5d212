"""A run, as the Python API shows it."""

import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from gridchorus._errors import InputError, import_extra
from gridchorus._report import figure
from gridchorus._report.notebook import run_html
from gridchorus._results import wording
from gridchorus._results.finish import judged
from gridchorus._results.store import FolderStore, Store
from gridchorus._results.table import Floats
from gridchorus_plant.recording.traffic import LINK_COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINK_TYPES = {"from": str, "to": str, "time_s": float, "mean_delay_s": float, "max_delay_s": float}
"""The other columns of links.csv are whole numbers."""


class Run:
    """The run in `folder`. It is read at once, so the folder may then change or go.

    Opening one reads data only, and never runs a law's code.
    """

    def __init__(self, folder: str | Path) -> None:
        self._use(FolderStore(Path(folder)).loaded())

    @classmethod
    def _of(cls, store: Store) -> Self:
        run = object.__new__(cls)
        run._use(store)
        return run

    def _use(self, store: Store) -> None:
        self._store = store
        self.folder = store.folder
        """The folder that the run was read from, or None if it wrote no files."""

    def __repr__(self) -> str:
        return f"<Run {str(self.folder or self._store.setup.name)!r}: {self.status}>"

    def _repr_html_(self) -> str:
        return run_html(judged(self._store))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Returns the content of summary.json."""
        return dict(json.loads(json.dumps(self._store.data)))

    @property
    def status(self) -> str:
        """The status is `completed`, `diverged`, `failed` or `interrupted`."""
        return self._store.status

    @property
    def passed(self) -> bool:
        """Says whether the run completed and met every expectation or, with none, ended in band."""
        return self._store.passed

    def assert_passed(self) -> None:
        """Raises AssertionError unless the run passed. Its text has each miss with its size."""
        __tracebackhide__ = True  # pytest then points at the caller's line
        summary = judged(self._store).summary
        if self.passed and summary.passed:
            return
        lines = [*wording.problems(summary), *summary.notes, wording.machine_warning(summary.deadlines)]
        if not summary.completed:  # what it had missed before it ended often says why
            lines[1:1] = [wording.expectation(row) for row in summary.expectations if row.missed_by]
        name = self._store.setup.name + (f" in {self.folder}" if self.folder else "")
        raise AssertionError("\n  ".join([f"{name} did not pass:", *filter(None, lines)]))

    @cached_property
    def trace(self) -> dict[str, Floats]:
        """Returns each column of trace.csv, by its name."""
        return self._store.trace

    @cached_property
    def metrics(self) -> dict[str, Floats]:
        """Returns each metric that `expect` knows, at every tick."""
        return self._store.metrics

    @cached_property
    def waveforms(self) -> dict[str, Floats]:
        """Returns each column of waveforms.csv, by its name."""
        if table := self._store.table("waveforms"):
            return table.by_column()
        raise InputError("this run recorded no waveforms; give its scenario `record: {every: 1 ms}`")

    @cached_property
    def links(self) -> dict[str, NDArray[Any]]:
        """Returns each column of links.csv, by its name. A delay is NaN where nothing was delivered."""
        rows, columns = list(self._store.link_rows()), dict[str, NDArray[Any]]()
        for name in LINK_COLUMNS:
            kind = _LINK_TYPES.get(name, int)
            try:
                columns[name] = np.array([kind(row[name] or "nan") for row in rows], kind)
            except (ValueError, OverflowError) as error:
                raise InputError(f"links.csv in {self.folder} is damaged in `{name}`: {error}") from None
        return columns

    def to_dataframe(self) -> Any:
        """Returns the trace as a pandas DataFrame, indexed by time."""
        return import_extra("pandas", "pandas").DataFrame(self.trace).set_index("time_s")

    def plot(self) -> "Figure":
        """Returns f, V, P and Q over time, as a matplotlib figure."""
        return figure(judged(self._store))
