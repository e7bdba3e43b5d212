"""Reads the numbers of a CSV file, with their decimal mark and the unit that their heading states."""

import re
from functools import cached_property
from typing import NamedTuple

from gridchorus._scenario import scalars
from gridchorus._scenario.csv_files.table import GROUPED, Table
from gridchorus_wire.mistakes import quote
from gridchorus_wire.units import Quantity

LIKE_A_UNIT = re.compile(
    r"[(\[%]|(?<![a-z])(?:[kmg](?:w|var?)h?|wh|pu|pct|percent|(?:kilo|mega|milli|micro|nano)(?:s|sec|w|v)[a-z]*"
    r"|[mnuµ]s(?:ecs?)?|(?:min|minute|hr|hour|day|tick)s?)(?![a-z])",
    re.IGNORECASE,
)
"""A heading with this in it may not be in SI units."""
_UNIT_IN_HEADING = re.compile(
    r".*?\s*(?:[(\[]\s*(?:in )?([^)\]]+?)\s*[)\]](?: ?\((?i:hourly|timestep|daily)\))?"
    r"|(?:_| in |\s*/\s*| )(\w+|%))"
)
_UNIT_WORDS = {
    **dict.fromkeys(("minute", "minutes", "minuten"), "min"),
    **dict.fromkeys(("hour", "hours", "stunde", "stunden"), "h"),
    **dict.fromkeys(("pct", "percent"), "%"),
}


class Cell(NamedTuple):
    line: int
    text: str


class Numbers:
    """Reads cells with the decimal mark that was declared, or else with the one that the table shows."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table, self._declared = table, decimal and {"point": ".", "comma": ","}[decimal]

    def read(self, cell: Cell, quantity: Quantity, unit: str | None) -> float:
        """Returns a cell's value in SI units. A bare number is in `unit`."""
        text = re.sub(r"(?<=\d)[ '’](?=\d{3}\b)", "", cell.text)
        try:
            mark = self._mark or self._default_mark(text)
            other = ",."[mark == ","]
            if grouped := GROUPED[other].match(text):
                text = grouped[0].replace(other, "") + text[grouped.end() :]
            if other in text:
                raise ValueError(
                    f"{quote(cell.text)} does not have the file's decimal mark, {mark!r}; use one throughout"
                )
            text = text.replace(mark, ".")
            return scalars.number(f"{text} {unit}" if unit and text[-1:] in "0123456789." else text, quantity)
        except ValueError as error:
            raise ValueError(f"line {cell.line}: {error}") from None

    @cached_property
    def _mark(self) -> str | None:
        return self._declared or (min(marks) if len(marks := self._table.marks) == 1 else None)

    def _default_mark(self, text: str) -> str:
        # Semicolons come from countries where a point separates thousands.
        if "," in text or ("." in text and self._table.delimiter == ";" and not self._table.marks):
            raise ValueError(
                f"{quote(text)} may have a decimal mark or a thousands separator; "
                "add decimal: comma or decimal: point to the profile"
            )
        return "."


def size(unit: str, base: str) -> float | None:
    """Returns how many of `base` one `unit` is, or None if it measures something else."""
    try:
        return scalars.number(f"1 {unit}", Quantity(base)) if unit[:1].isalpha() or unit == "%" else None
    except ValueError:
        return None


def stated_unit(heading: str, *bases: str) -> str | None:
    """Returns the unit in a heading like `time (min)` or `delay_ms`, if it measures one of `bases`."""
    match = _UNIT_IN_HEADING.fullmatch(heading)
    unit = (match[1] or match[2]) if match else heading
    unit = _UNIT_WORDS.get(unit.lower(), unit)
    if unit in ("j", "J") and not (match and match[1]):  # in `load_j` it is a name
        return None
    return unit if any(size(unit, base) for base in bases) else None
