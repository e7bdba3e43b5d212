"""Reads each cell of a network's tables as one type, and refuses it by name if it is another."""

import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

from gridchorus._errors import InputError
from gridchorus_wire.mistakes import quote, shorten
from gridchorus_wire.units import LARGEST, SCALE, in_scale


def as_index(cell: Any) -> int | None:
    """Returns the cell as a whole number, or None. pandas stores 3 as 3.0 in a column that had a gap."""
    return int(cell) if type(cell) is int or (type(cell) is float and cell.is_integer()) else None


@dataclass(frozen=True)
class Unusable:
    """This stands for a cell that is no number, text or truth value, such as a date."""

    what: str


def describe(cell: Any) -> str:
    if _empty(cell):
        return "missing"
    if isinstance(cell, Unusable):
        return cell.what
    return f"the text {quote(cell)}" if isinstance(cell, str) else shorten(json.dumps(cell))


def check_scale(numbers: Iterable[float], finding: str, remedy: str) -> None:
    """Refuses numbers that follow from the cells, if a scenario cannot hold one of them."""
    if not all(map(in_scale, numbers)):
        raise InputError(f"{finding}, which is outside {SCALE}; {remedy}")


def _empty(cell: Any) -> bool:
    return cell is None or cell != cell


@dataclass(frozen=True)
class Row:
    """A row holds one element. A `default` stands for a missing column, and never for an empty cell."""

    table: str
    index: int
    _cells: dict[str, Any]
    label: str = ""
    """Messages use this name for the row, where the user's file has no table and index for it."""

    def __str__(self) -> str:
        if self.label:
            return self.label
        named = self.name not in ("", str(self.index))
        return f"{self.table} {self.index}" + (f" ({self.name})" if named else "")

    @property
    def name(self) -> str:
        """Returns the element's name, which is empty unless the cell holds a text or a number."""
        cell = self._cells.get("name")
        return " ".join(str(cell).split()) if type(cell) in (str, int, float) and not _empty(cell) else ""

    @property
    def in_service(self) -> bool:
        return self.truth("in_service", default=True)

    def filled(self) -> list[str]:
        """Returns the columns whose cell is not empty."""
        return [column for column, cell in self._cells.items() if not _empty(cell)]

    def has(self, column: str) -> bool:
        """Tells whether the row's table has this column."""
        return column in self._cells

    def changed(self, **cells: Any) -> "Row":
        return replace(self, _cells=self._cells | cells)

    def flag(self, column: str) -> bool:
        """Returns a truth value that pandapower leaves empty for false."""
        return column in self.filled() and self.truth(column, default=False)

    def truth(self, column: str, *, default: bool) -> bool:
        cell = self._cells.get(column, default)
        if type(cell) not in (bool, int, float) or cell not in (0, 1):
            raise self._refusal(column, "true or false")
        return bool(cell)

    def number(
        self, column: str, default: float | None = None, *, positive: bool = False, signed: bool = True
    ) -> float:
        cell: Any = self._cells.get(column, default)
        wanted = "a number" + (" above zero" if positive else "" if signed else " that is not negative")
        if type(cell) not in (int, float) or _empty(cell):
            raise self._refusal(column, wanted)
        if (positive and cell <= 0) or (not signed and cell < 0):
            raise self._refusal(column, wanted)
        if not in_scale(cell):
            raise self._refusal(column, f"a number of a size from {SCALE}")
        return float(cell)

    def optional(self, column: str, default: float = 0, *, signed: bool = True) -> float:
        """Returns a number that pandapower leaves empty where it does not apply."""
        return default if _empty(self._cells.get(column)) else self.number(column, signed=signed)

    def within(self, column: str, low: float, high: float) -> float:
        if not low <= (number := self.number(column)) <= high:
            raise self._refusal(column, f"a number from {low:g} to {high:g}")
        return number

    def whole(self, column: str, known: Collection[int] = ()) -> int:
        number = as_index(self._cells.get(column))
        if number is None or not in_scale(number) or (known and number not in known):
            raise self._refusal(column, f"one of {', '.join(map(str, known))}" if known else "a whole number")
        return number

    def count(self, column: str) -> int:
        count = as_index(self._cells.get(column, 1))
        if count is None or not 0 < count <= LARGEST:
            raise self._refusal(column, f"a whole number from 1 to {LARGEST:g}")
        return count

    def choice(self, column: str, known: Collection[str]) -> str:
        cell = self._cells.get(column)
        if not isinstance(cell, str) or cell not in known:
            raise self._refusal(column, f"one of {', '.join(known)}")
        return cell

    def optional_choice(self, column: str, known: Collection[str]) -> str:
        """Returns one of `known`, or "" for an empty cell, which pandapower may have stored as text."""
        cell = self._cells.get(column)
        return "" if _empty(cell) or cell in ("", "nan", "None") else self.choice(column, known)

    def reference(self, column: str, table: str, indices: Collection[int]) -> int:
        """Returns the index of the row of another table that this cell points to."""
        index = as_index(self._cells.get(column))
        if index is None:
            raise self._refusal(column, f"the index of a {table}, which is a whole number")
        if index not in indices:
            raise InputError(f"{self}: there is no {table} {shorten(str(index))}; correct its {column}")
        return index

    def bus_indices(self) -> list[int]:
        """Returns the buses that a row of any table seems to name, for listing what is left out."""
        cells = (cell for column, cell in self._cells.items() if column == "bus" or column.endswith("_bus"))
        return [index for index in map(as_index, cells) if index is not None]

    def _refusal(self, column: str, wanted: str) -> InputError:
        if not self.has(column):
            return InputError(f"{self}: its table has no column {column}; add it, with {wanted}")
        return InputError(f"{self}: {column} is {describe(self._cells.get(column))}; give it {wanted}")
