"""The keys of a profile that say how to read its file."""

from dataclasses import dataclass
from typing import Literal

from gridchorus_wire.units import Period


@dataclass(frozen=True, kw_only=True)
class CsvFormat:
    file: str
    """The path is relative to the scenario file."""
    column: str
    unit: str | None = None
    """The column's bare numbers are in this unit. The default is what the file says, or else SI."""
    decimal: Literal["point", "comma"] | None = None
    missing: str | None = None
    """This text, such as -999, stands for no value."""
    where: dict[str, str] | None = None
    """Only the rows with these cells under these headings are read."""
    energy: Literal["interval", "cumulative"] | None = None
    time: str | tuple[str, ...] | None = None
    time_format: str | None = None
    """This is the unit of times that are numbers, or a pattern for `strptime`."""
    date_order: Literal["day_first", "month_first"] | None = None
    timezone: str | None = None
    every: Period | None = None
    """The rows are this far apart. Beside `time`, it is the interval that each row's energy covers."""
    stamps: Literal["start", "end"] | None = None
    """A row's time marks this end of its interval."""
