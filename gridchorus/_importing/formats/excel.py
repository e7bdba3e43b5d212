"""Reads a workbook from pandapower.to_excel, cell by cell.

pandapower's own reader imports the modules that cells name, and pandas would change a cell's type to fit
its column.
"""

import io
import warnings
from typing import Any

from gridchorus._errors import InputError, import_extra
from gridchorus._importing.cells import Unusable, describe
from gridchorus._importing.formats.pandapower import too_old
from gridchorus._importing.tables import Net, from_frames, repeated
from gridchorus_wire.mistakes import shorten

_SAVE = "save the network with pandapower.to_excel"


def read(source: str, content: bytes) -> Net:
    sheets = _sheets(source, content)
    if twice := repeated(name for name, _ in sheets):
        raise InputError(f"{source} has two sheets named {twice[0]!r}; remove one")
    frames = {
        name: _frame(rows) for name, rows in sheets if rows and name != "dtypes" and "_std_types" not in name
    }
    for name in ("bus", "parameters"):
        if name not in frames:
            raise InputError(f"{source} has no sheet {name!r}, or an empty one; {_SAVE}")
    frame = frames.pop("parameters")
    if isinstance(frame, ValueError):
        raise InputError(f"{source}: the table parameters {frame}")
    if frame["columns"] in (["parameter"], ["parameters"]):
        raise too_old(source, "from_excel")
    if len(frame["data"]) != 1 or repeated(frame["columns"]):
        raise InputError(f"{source}: the table parameters must have one row, and no column twice; {_SAVE}")
    parameters = dict(zip(frame["columns"], frame["data"][0], strict=True))
    if str(parameters.get("version")).startswith(("0.", "1.")):
        raise too_old(source, "from_excel")
    return from_frames(source, parameters.get("f_hz"), frames)


def _sheets(source: str, content: bytes) -> list[tuple[str, list[list[Any]]]]:
    """Returns each sheet's name and its rows that are not empty. A formula gives its stored value."""
    openpyxl = import_extra("openpyxl", "pandapower")
    sheets = []
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it does not know
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored)
                for stored in (True, False)
            )
            for sheet, written in zip(values.worksheets, formulas.worksheets, strict=True):
                if sheet.title.startswith("res_"):
                    continue
                # Some programs state a size that is too small, and the rows beyond it would be lost.
                sheet.reset_dimensions()
                written.reset_dimensions()
                rows = [list(map(_value, *pair)) for pair in zip(sheet.rows, written.rows, strict=True)]
                rows = [row for row in rows if any(cell is not None for cell in row)]
                sheets.append((sheet.title.strip().lower(), rows))
    except Exception as error:  # openpyxl lets out whatever its parsers raise
        raise InputError(
            f"{source} is damaged, has a password or is no .xlsx workbook ({shorten(str(error))}); {_SAVE}"
        ) from None
    return sheets


def _value(cell: Any, written: Any) -> Any:
    value = cell.value
    if value is None:
        unknown = written.data_type == "f" and cell.data_type == "n"
        return Unusable("a formula with no stored value") if unknown else None
    if cell.data_type == "e":
        return Unusable(f"the error {shorten(str(value))}")
    if type(value) not in (bool, int, float, str):
        return Unusable(f"the date or time {value}")
    if type(value) in (int, float) and value and "%" in cell.number_format:
        # In vk_percent, 6 % would be stored as 0.06.
        return Unusable("formatted as a percentage, which leaves its size in doubt")
    return value if value != "" else None


def _frame(rows: list[list[Any]]) -> dict[str, Any] | ValueError:
    if len(rows) == 1 and all(isinstance(cell, str | None) for cell in rows[0]):
        return {"columns": [], "index": [], "data": []}  # an empty table has only its header
    while all(row[0] is None for row in rows):
        rows = [row[1:] for row in rows]
    width = max(map(len, rows))
    header, *body = (row + [None] * (width - len(row)) for row in rows)
    names = ["" if cell is None else "_".join(str(cell).lower().split()) for cell in header]
    if names[0] not in ("", "index", "id"):
        return ValueError(
            f"begins with {describe(header[0])}; put the columns' names in the first row, "
            "and the index in the first column, under an empty cell"
        )
    for n in range(1, width):
        if not names[n] and any(row[n] is not None for row in body):
            return ValueError(f"has values in its column {n + 1}, but no name above them; add the name")
    used = [n for n in range(1, width) if names[n]]
    return {
        "columns": [names[n] for n in used],
        "index": [row[0] for row in body],
        "data": [[row[n] for n in used] for row in body],
    }
