"""Reads a pandapower network into plain tables.

A file is parsed as JSON here, because pandapower's own reader imports the modules that a file names.
"""

import inspect
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridchorus._errors import InputError, import_extra
from gridchorus._scenario.problems import nearest, quote

_SAVE = "save the network with pandapower.to_json, version 2 or later"


@dataclass(frozen=True)
class Row:
    table: str
    index: int
    cells: dict[str, Any]
    """Without those that are empty."""

    def __str__(self) -> str:
        return f"{self.table} {self.index}" + (
            f" ({self.name})" if self.name not in ("", str(self.index)) else ""
        )

    @property
    def name(self) -> str:
        return " ".join(str(self.cells.get("name", "")).split())

    @property
    def in_service(self) -> bool:
        return bool(self.cells.get("in_service", True))

    def number(self, column: str, default: float | None = None, *, positive: bool = False) -> float:
        value = self.cells.get(column, default)
        if not isinstance(value, int | float) or not math.isfinite(value) or (positive and value <= 0):
            found = "missing" if value is None else quote(str(value))
            raise InputError(f"{self}: {column} is {found}; give it a number{' above zero' * positive}")
        return float(value)

    def bus(self, column: str = "bus") -> int:
        return int(self.number(column))


@dataclass(frozen=True)
class Net:
    origin: str
    frequency: float
    tables: dict[str, list[Row]]
    unread: list[str]
    """The tables that hold something, but not as numbered rows."""

    def __getitem__(self, table: str) -> list[Row]:
        return self.tables.get(table, [])


def read_net(source: str) -> Net:
    """From a JSON file or, if there is no such file, the function of that name in pandapower.networks."""
    path = Path(source)
    if path.exists() or not source.isidentifier():
        origin, (frequency, frames) = path.name, _from_file(path)
    else:
        origin, (frequency, frames) = f"pandapower.networks.{source}", _from_function(source)
    tables, unread = {}, []
    try:
        for table, frame in frames.items():
            if table.startswith(("res_", "_")):
                continue
            if frame is None or any(isinstance(n, list | str) for n in frame["index"]):
                unread.append(table)
            else:
                tables[table] = [
                    Row(table, int(index), _filled(frame["columns"], cells))
                    for index, cells in zip(frame["index"], frame["data"], strict=True)
                ]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{source}: its tables are damaged; {_SAVE}") from None
    if not tables.get("bus"):
        raise InputError(f"{source} has no buses; {_SAVE}")
    return Net(origin, Row("net", 0, {"f_hz": frequency}).number("f_hz", positive=True), tables, unread)


def _filled(columns: list[str], cells: list[Any]) -> dict[str, Any]:
    return {
        column: cell for column, cell in zip(columns, cells, strict=True) if cell is not None and cell == cell
    }


def _has_rows(frame: Any, orient: str | None) -> bool:
    if orient == "table":
        return bool(frame["data"])
    return any(frame.values() if isinstance(frame, dict) else frame)


def _from_file(path: Path) -> tuple[Any, dict[str, Any]]:
    if path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise InputError(f"{path} is a pickle, and reading one runs the code in it; {_SAVE}")
    try:
        data = json.loads(path.read_bytes())
        data = data.get("_object", data)
        data = json.loads(data) if isinstance(data, str) else data
        frames = {}
        for table, item in data.items():
            if isinstance(item, dict) and item.get("_class") == "DataFrame":
                frame = json.loads(item["_object"])
                if item.get("orient") == "split":
                    frames[table] = frame
                elif _has_rows(frame, item.get("orient")):
                    frames[table] = None
        frequency = data.get("f_hz")
        return (float(frequency["_object"]) if isinstance(frequency, dict) else frequency), frames
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; name a JSON file or a function of pandapower.networks"
        ) from None
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is not a pandapower network in JSON; {_SAVE}") from None


def _from_function(name: str) -> tuple[Any, dict[str, Any]]:
    networks = import_extra("pandapower.networks", "pandapower")
    makers = {
        key: item
        for key, item in vars(networks).items()
        if inspect.isfunction(item) and item.__module__.startswith("pandapower.networks")
    }
    if name not in makers:
        close = nearest(name, makers)
        remedy = f"did you mean {close!r}?" if close else "name one, like case33bw, or a JSON file"
        raise InputError(f"{quote(name)} is neither a file nor a network of pandapower.networks; {remedy}")
    try:
        net = makers[name]()
        frames = {
            table: json.loads(frame.to_json(orient="split", double_precision=15, default_handler=str))
            for table, frame in net.items()
            if hasattr(frame, "columns")
        }
        return float(net.f_hz), frames
    except Exception as error:
        raise InputError(f"pandapower.networks.{name}() gave no network ({error}); {_SAVE}") from None
