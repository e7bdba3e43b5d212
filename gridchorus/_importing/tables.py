"""Holds a network as plain tables, with pandapower's names and units."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gridchorus._errors import InputError
from gridchorus._importing.cells import Row, as_index, describe

SAVE = "save the network with pandapower.to_json, version 2 or later"
OPTIONS = "user_pf_options"
"""Every reader gives the options of pandapower's power flow as a table of this name, with one row."""


@dataclass(frozen=True)
class Net:
    source: str
    """The user named the network by this path or function."""
    frequency: float
    tables: dict[str, list[Row]]
    faults: dict[str, str] = field(default_factory=dict)
    """This holds cause and remedy for each unusable table, which is refused only once it is asked for."""

    def __getitem__(self, table: str) -> list[Row]:
        if table in self.faults:
            raise InputError(f"{self.source}: the table {table} {self.faults[table]}")
        return self.tables.get(table, [])

    @property
    def options(self) -> Row:
        rows = self[OPTIONS] or [Row(OPTIONS, 0, {})]
        if len(rows) > 1:
            raise InputError(f"{self.source}: the table {OPTIONS} has {len(rows)} rows; give it one")
        return replace(rows[0], label=OPTIONS)

    @property
    def unread(self) -> list[str]:
        """Returns the tables that hold something, but not as numbered rows."""
        return [table for table in self.faults if table not in self.tables]


def from_frames(source: str, frequency: Any, frames: Mapping[str, Any]) -> Net:
    """Builds a network from frames, which have `columns`, `index` and `data` like pandas' `split` form.

    A reader gives None for a table in another form, or a ValueError that says what is wrong with it.
    """
    tables, faults = {}, {}
    for table, frame in frames.items():
        if table.startswith(("res_", "_")):
            continue
        try:
            tables[table] = _rows(table, frame)
        except ValueError as error:
            faults[table] = str(error)
            continue
        indices = [row.index for row in tables[table]]
        for kind, keys in (("index", indices), ("column", map(str, frame["columns"]))):
            if twice := repeated(keys):
                faults[table] = f"has the {kind} {twice[0]!r} more than once; remove or change one"
    if not Net(source, 0, tables, faults)["bus"]:
        raise InputError(f"{source} has no buses; {SAVE}")
    hertz = Row("net", 0, {"f_hz": frequency}, "the network").number("f_hz", positive=True)
    return Net(source, hertz, tables, faults)


def repeated(keys: Iterable[object]) -> list[object]:
    return [key for key, uses in Counter(keys).items() if uses > 1]


def _rows(table: str, frame: Any) -> list[Row]:
    """Returns a frame's numbered rows, or raises ValueError with cause and remedy."""
    if frame is None:
        raise ValueError(f"is not stored as numbered rows; give it a plain index, and {SAVE}")
    if isinstance(frame, ValueError):
        raise frame
    parts: list[Any] = [isinstance(frame, dict) and frame.get(key) for key in ("columns", "index", "data")]
    columns, labels, data = parts
    if not all(isinstance(part, list) for part in parts) or len(labels) != len(data):
        raise ValueError(f"is damaged; {SAVE}")
    rows = []
    for label, cells in zip(labels, data, strict=True):
        if (index := as_index(label)) is None:
            raise ValueError(f"has a row whose index is {describe(label)}; give each row a whole number")
        if not isinstance(cells, list) or len(cells) != len(columns):
            raise ValueError(f"has not one cell for each column in row {index}; {SAVE}")
        rows.append(Row(table, index, dict(zip(map(str, columns), cells, strict=True))))
    return rows
