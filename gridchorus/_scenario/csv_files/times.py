"""Finds and reads the time of each row of a table.

A profile may name the time's columns. Otherwise the time is the column that holds dates or is headed as a
time. If there is none, it is the first column, with a note. If two columns could be it, the user must choose.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from gridchorus._scenario.csv_files.dates import read_dates
from gridchorus._scenario.csv_files.format import CsvFormat
from gridchorus._scenario.csv_files.numbers import LIKE_A_UNIT, Cell, Numbers, size, stated_unit
from gridchorus._scenario.csv_files.table import Row, Table
from gridchorus_wire.mistakes import quote
from gridchorus_wire.units import Quantity

_SECONDS = Quantity("s", minimum=-1e15)
_UNIX_TIMES = 1e9
"""A time of this many seconds or more is a date, and counts from the first row."""
_TIME_HEADING = re.compile(
    r"(?:(?:frame|sim|simulation|elapsed|relative|rel|local|utc|unix|epoch|start|date)[ ._]?)*"
    r"(?:t|ts|time|timestamp|elapsed|epoch|zeit|zeitstempel|temps|tiempo|tempo|tijd|tid|czas|aika|время|时间"
    r"|(?:milli|micro|nano)?sec(?:ond)?s?|millis|sekunden?|minute[sn]?|hours?|stunden?)"
    r"(?:[ ._/]+(?:in )?(?:[mnuµ]?s|secs?|seconds|min|minutes|h|hrs?|hours|utc|epoch|relative|stamp))*"
    r"(?: ?[(\[].*[)\]])?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?(?!\d+\.\d\d?\.)[\d\s.,'’]+(?:[eE][-+]?\d+)?\s*[a-zµ]*")
_DATE = re.compile(r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/. ])\w{1,9}\2\d\d(?:\d\d)?|\w{3,9} \d\d?, \d{4})")
_CLOCK = re.compile(r"(?<![\w:])\d\d?:\d\d(?!\w*:\w\w:\w\w:)|\dT\d\d|^\d{8}:\d{4}$")
_LIKE_A_TIME = re.compile(r"[-+.]?\d|\w{3,9},? .*\d:\d\d")
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_SHORT_PARTS = {"mo": "month", "dy": "day", "hr": "hour", "hour ending": "hour"}


class Times(NamedTuple):
    columns: tuple[int, ...]
    rows: list[Row]
    """The rows are in the order of time."""
    seconds: list[float]
    local_dates: bool = False
    """The times are dates without a time zone."""
    from_first_row: bool = True
    assumed: bool = False
    """Nothing but its place says that this column is the time."""


class TimeReader:
    """Reads the times of a table. `valued` has the lines whose cell in the column `played` has a value."""

    def __init__(
        self, table: Table, form: CsvFormat, numbers: Numbers, played: int, valued: set[int]
    ) -> None:
        self._table, self._form, self._numbers, self._valued = table, form, numbers, valued
        self._sample = next(row.cells for row in table.rows if row.line in valued)
        self._others = [k for k in range(len(table.header)) if k != played and self._sample[k]]

    def times(self, stored: bool) -> Times:
        """Returns the times. A file that is `stored` in a run folder is read even if they are in doubt."""
        table, form = self._table, self._form
        if form.time is not None and form.time != ():
            return self._read(
                tuple(map(table.place, [form.time] if isinstance(form.time, str) else form.time))
            )
        if not form.every:
            try:
                return self._infer()
            except ValueError:
                if not (stored and self._others):
                    raise
                return self._by_place()
        if len(table.header) == 1:
            for above, row in pairwise(table.rows):
                if row.line > above.line + 1:
                    raise ValueError(f"line {above.line + 1} is empty; delete it, or write n/a for no value")
        return Times((), table.rows, [n * form.every for n in range(len(table.rows))])

    def _infer(self) -> Times:
        found, errors = [], []
        for columns in self._evident():
            try:
                found.append(self._read(columns))
            except ValueError as error:
                errors.append(error)
        if found and found[0].columns == next(self._evident()):
            if all(_agree(found[0], other) for other in found[1:]):
                return found[0]
            raise self._doubt([times.columns for times in found])
        rising = [k for k in self._others if self._rises(k)]
        if errors:
            evident = {k for columns in self._evident() for k in columns}
            others = [times.columns for times in found] + [(k,) for k in rising if k not in evident]
            hint = f"; if that column is not the time, add {self._choices(others)}" if others else ""
            raise ValueError(f"{errors[0]}{hint}")
        if rising[:2] == [0, 1] and not self._table.header[0] and not self._table.header[1].isdigit():
            times = self._by_place()  # after a data frame's index, times begin at zero or are Unix times
            if times.columns == (1,) and not times.seconds[0]:
                return times
        if self._others and rising[:1] in ([], self._others[:1]) and (rising or len(self._others) == 1):
            times = self._read((self._others[0],))
            # Columns that are only numbered hold data, and the index before them is the time.
            rivals = [k for k in rising[1:] if not self._table.header[k].isdigit()]
            counts = all(b - a == 1 for a, b in pairwise(times.seconds))
            if rising and not (rivals and (counts or times.seconds[0])):
                return times._replace(assumed=True)
        raise self._doubt([(k,) for k in rising])

    def _by_place(self) -> Times:
        """Reads the column that stored runs played: the first, or the next if the first numbers the rows."""
        header, rows, first = self._table.header, self._table.rows, self._others[0]
        named = [bool(re.match(r"(?i)time|date|t\b|t_", heading)) for heading in (*header, "")]
        counts = any(all(row.cells[first] == str(n) for n, row in enumerate(rows, k)) for k in (0, 1))
        signs = counts + (not header[first]) + named[first + 1]
        skip = signs >= 2 and not named[first] and first + 1 in self._others
        return self._read((first + skip,))._replace(assumed=True)

    def _evident(self) -> Iterator[tuple[int, ...]]:
        """Yields the columns, or groups of columns, whose cells or headings say that they are times."""
        sample = self._sample
        dates = [k for k in self._others if _DATE.fullmatch(sample[k])]
        clocks = [k for k in self._others if re.match(r"\d\d?:\d\d", sample[k]) and _CLOCK.match(sample[k])]
        parts = {self._part(k): k for k in self._others if self._part(k) and sample[k].isdigit()}
        days = dates or [k for k in self._others if re.fullmatch(r"(19|20)\d{6}", sample[k])]
        groups: list[tuple[int, ...]] = [(days[0], clock) for clock in clocks if days]
        if {"month", "day"} <= set(parts) or {"hour", "minute"} <= set(parts) or (dates and "hour" in parts):
            whole = dates[:1] if "day" not in parts else []
            groups.append((*whole, *(parts[part] for part in _PARTS if part in parts)))
        grouped = {k for group in groups for k in group}
        for k in self._others:
            yield from (group for group in groups if min(group) == k)
            if k not in grouped and (k in dates or _CLOCK.search(sample[k]) or self._is_headed(k)):
                yield (k,)

    def _is_headed(self, place: int) -> bool:
        """Tells whether a heading names the time. For the first column, a unit of time is enough."""
        heading = self._table.heading(place)
        if not place and stated_unit(heading, "s") and self._rises(place):
            return True
        temperature = re.match(r"T\b", heading) and place != self._others[0]
        return bool(_TIME_HEADING.fullmatch(heading)) and not temperature

    def _part(self, place: int) -> str | None:
        heading = self._table.header[place].lower()
        return heading if heading in _PARTS else _SHORT_PARTS.get(heading)

    def _rises(self, place: int) -> bool:
        cells = (Cell(line, row[place]) for line, row in self._table.rows if line in self._valued)
        with suppress(ValueError):
            return all(a < b for a, b in pairwise(self._numbers.read(cell, _SECONDS, None) for cell in cells))
        return False

    def _choices(self, candidates: Sequence[tuple[int, ...]]) -> str:
        headings = [[self._table.header[k] for k in columns] for columns in candidates]
        return " or ".join(f"time: {names if names[1:] else names[0]!r}" for names in headings)

    def _doubt(self, candidates: Sequence[tuple[int, ...]]) -> ValueError:
        choices = self._choices(candidates)
        cause = "it is not clear which column is the time" if choices else "no column holds rising times"
        return ValueError(
            f"{cause}; add {choices or '`time`'}, or for evenly spaced rows `every`, like 15 min"
        )

    def _read(self, columns: tuple[int, ...]) -> Times:
        form, heading = self._form, " ".join(map(self._table.heading, columns))
        # A row without a value still marks where the file begins, or where an interval ends.
        stamped = [(row, self._text(row.cells, columns)) for row in self._table.rows]
        stamped = [
            (row, text) for row, text in stamped if row.line in self._valued or _LIKE_A_TIME.match(text)
        ]
        rows, cells = [row for row, _ in stamped], [Cell(row.line, text) for row, text in stamped]
        moments: list[datetime] = []
        if _are_numbers(cells, form.time_format, heading):
            if form.timezone or form.date_order:
                raise ValueError(
                    f"the times in {quote(heading)} are numbers; remove `timezone` and `date_order`"
                )
            seconds = self._seconds(cells, heading)
        else:
            moments = read_dates(cells, heading, form)
            seconds = [(moment - moments[0]).total_seconds() for moment in moments]
        if 2 * sum(b < a for a, b in pairwise(seconds)) > len(seconds) - 1:  # the newest row comes first
            rows, cells, seconds, moments = rows[::-1], cells[::-1], seconds[::-1], moments[::-1]
        local = bool(moments) and not moments[0].tzinfo
        for a, b in pairwise(n for n, row in enumerate(rows) if row.line in self._valued):
            if seconds[b] <= seconds[a]:
                raise ValueError(
                    f"line {cells[b].line}: {quote(cells[b].text)} is not after the time "
                    f"in line {cells[a].line}; "
                    + _order_remedy(seconds[a] - seconds[b], moments[b] if local else None)
                )
        dated = bool(moments) or seconds[0] >= _UNIX_TIMES
        return Times(columns, rows, [time - dated * seconds[0] for time in seconds], local, dated)

    def _text(self, cells: list[str], columns: tuple[int, ...]) -> str:
        """Joins a row's time into one text, with columns like Year, Month, Day and Hour in ISO 8601."""
        if len(columns) == 1 or self._form.time_format:
            return " ".join(cells[k] for k in columns)
        counted = [k for k in columns if cells[k].isdigit() and len(cells[k]) != len("YYYYMMDD")]
        part = {self._part(k): cells[k].zfill(2) for k in counted}
        if None in part:
            raise ValueError("a column of `time` has bare numbers; say what they are with `time_format`")
        texts = [cells[k] for k in columns if k not in counted]
        if "day" in part and "month" in part:
            year = part.get("year") or (2000 if self._has_leap_day else 2001)
            texts.insert(0, f"{year}-{part['month']}-{part['day']}")
        elif part.keys() & {"year", "month", "day"}:
            raise ValueError("the columns of `time` give only part of a date; use `every` or `time_format`")
        if "hour" in part:
            texts.append(f"{part['hour']}:{part.get('minute', '00')}:{part.get('second', '00')}")
        return " ".join(texts)

    @cached_property
    def _has_leap_day(self) -> bool:
        month, day = (next(k for k in self._others if self._part(k) == part) for part in ("month", "day"))
        return any((row[month].lstrip("0"), row[day]) == ("2", "29") for _, row in self._table.rows)

    def _seconds(self, cells: Sequence[Cell], heading: str) -> list[float]:
        unit, (line, text) = self._form.time_format or stated_unit(heading, "s"), cells[0]
        units = "s, ms, min, h or d"
        if unit == "d":
            return [round(24 * self._numbers.read(cell, _SECONDS, "h"), 3) for cell in cells]
        if unit and not size(unit, "s"):
            raise ValueError(f"time_format: {quote(unit)} is neither {units}, nor a pattern like '%Y%m%d%H'")
        if not unit and LIKE_A_UNIT.search(re.sub(r"(?i)\(utc\)", "", heading)):
            raise ValueError(
                f"the heading {quote(heading)} leaves the unit of the times in doubt; "
                f"add time_format: {units}"
            )
        if not unit and re.fullmatch(r"[12]\d{12}(?:\d{3}){0,2}", text):  # Unix times of this century
            unit = {13: "ms", 16: "us", 19: "ns"}[len(text)]
        times = [self._numbers.read(cell, _SECONDS, unit) for cell in cells]
        if not unit and (30_000 < times[0] < 80_000 or times[0] > 1e11):
            cause = (
                "looks like a spreadsheet's date, in days" if times[0] < 1e11 else "is too large for seconds"
            )
            raise ValueError(f"line {line}: {quote(text)} {cause}; add time_format: {units}")
        return times


def _are_numbers(cells: Sequence[Cell], time_format: str | None, heading: str) -> bool:
    """Tells whether times are counted in a unit, and are not dates."""
    if time_format:
        return "%" not in time_format
    line, text = cells[0]
    compact = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?")
    if stated_unit(heading, "s") or not all(compact.fullmatch(cell.text) for cell in cells):
        return bool(_NUMBER.fullmatch(text))
    if len(text) <= 10:
        pattern = "%Y%m%d%H"[: len(text) - 2]
        raise ValueError(
            f"line {line}: {quote(text)} may be a date or seconds; "
            f"add time_format: '{pattern}' or time_format: s"
        )
    return False


def _agree(one: Times, other: Times) -> bool:
    """Tells whether two columns space the rows alike, as the starts and the ends of intervals do."""
    slack = max(usual_step(one.seconds)[0] / 10, 1e-3)
    return one.rows == other.rows and all(
        abs((a - one.seconds[0]) - (b - other.seconds[0])) < slack
        for a, b in zip(one.seconds, other.seconds, strict=True)
    )


def _order_remedy(back: float, local: datetime | None) -> str:
    if local and back < 3600 and local.hour < 4 and local.month in (3, 4, 9, 10, 11):
        return "if summer time ends here, add `timezone`, like Europe/Berlin; otherwise give each time once"
    if back > 300 * 86400:
        return "if this is a typical year, whose months come from several years, use `every` and no `time`"
    return "sort the rows and give each time once, or pick rows with `where`, or space them with `every`"


def usual_step(seconds: Sequence[float]) -> tuple[float, int]:
    """Returns the commonest time between two rows, the shortest in a tie, and how often it occurs."""
    steps = Counter(round(b - a, 6) for a, b in pairwise(seconds))
    return max(sorted(steps.items()), key=lambda item: item[1], default=(0, 0))
