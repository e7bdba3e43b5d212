"""A table of numbers whose first column is time: in a CSV file, or in memory."""

import csv
import itertools
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gridchorus._errors import InputError

Floats = NDArray[np.float64]

_BLOCK_VALUES = 200_000


def whole_lines(path: Path) -> Iterator[str]:
    """Yields the lines of a file, but not the half of one that a killed plant may have left."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            yield from (line for line in file if line.endswith("\n"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


@lru_cache(maxsize=3)  # judging, the report and the result each read a run's three tables
def _parsed(lines: tuple[str, ...]) -> Floats:
    return np.loadtxt(lines, delimiter=",", ndmin=2)


class Table:
    def __init__(
        self, name: str, columns: Sequence[str], rows: Floats | Sequence[Sequence[float]] = ()
    ) -> None:
        self.name, self.columns = name, list(columns)
        self._index = {column: n for n, column in enumerate(columns)}
        self._rows = np.asarray(rows, dtype=float).reshape(len(rows), len(columns))
        self._block_rows = max(_BLOCK_VALUES // max(len(columns), 1), 1)

    def blocks(self) -> Iterator[Floats]:
        """Yields the rows, in pieces of bounded size."""
        for first in range(0, len(self._rows), self._block_rows):
            yield self._rows[first : first + self._block_rows]

    def whole(self) -> Floats:
        return np.vstack([np.empty((0, len(self.columns))), *self.blocks()])

    def by_column(self) -> dict[str, Floats]:
        return dict(zip(self.columns, self.whole().T, strict=True))

    def select(self, block: Floats, columns: Sequence[str], required: bool = False) -> Floats:
        """Returns some columns of a block, with NaN for those that the table lacks."""
        found = np.array([self._index.get(column, -1) for column in columns], int)
        if required and (found < 0).any():
            raise InputError(f"{self.name} lacks the column {columns[int(found.argmin())]}")
        return np.where(found >= 0, block[:, found], np.nan)


class FileTable(Table):
    """A table that is read anew each time. The run is known to have written `least` to `most` rows."""

    def __init__(self, path: Path, least: int = 0, most: float = np.inf) -> None:
        try:
            header = next(csv.reader(whole_lines(path)), [])
        except csv.Error:
            header = []
        if header[:1] != ["time_s"]:
            raise InputError(f"{path} is damaged: it does not begin with the header `time_s,...`")
        super().__init__(str(path), header)
        self._path, self._least, self._most = path, least, most

    def blocks(self) -> Iterator[Floats]:
        lines, count = itertools.islice(whole_lines(self._path), 1, None), 0
        while piece := tuple(itertools.islice(lines, self._block_rows)):
            try:
                block = _parsed(piece).copy()
                if block.shape[1] != len(self.columns):
                    raise ValueError("the rows do not match the header")
            except ValueError as error:
                raise InputError(f"{self.name} is damaged at or after line {count + 2}: {error}") from None
            count += len(block)
            yield block
        if not self._least <= count <= self._most:
            raise InputError(
                f"{self.name} is damaged: it has {count:,} rows, and the run wrote {self._least:,}"
            )
