"""Reads a column of dates or times of day as moments."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

from gridchorus._scenario.csv_files.format import CsvFormat
from gridchorus._scenario.csv_files.numbers import Cell
from gridchorus_wire.mistakes import quote

_SECOND = timedelta(seconds=1)
_DAY_AND_MONTH = re.compile(r"(?:[^\W\d]+\W+)?(\d\d?)([-/.])(\d\d?)(?![\d:])")
_INTERVAL = re.compile(r"(.*?\d:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?) ?(?:[-–/]|to|bis) ?(.*\d:\d\d.*)")
_END_OF_DAY = re.compile(r"(?<![\d:])24(?=:\d\d)")
_LEAP_DAY = re.compile(r"(?i)\b(?:(?:0?2|feb\w*)[-/. ]29|29[-/. ]+(?:0?2|feb\w*))\b")


def read_dates(cells: Sequence[Cell], heading: str, form: CsvFormat) -> list[datetime]:
    """Returns the moment of each cell. They have an offset from UTC if the file or `timezone` gives one."""
    starts = _interval_starts(cells)
    line, text = cells[0]
    in_hours = starts or form.time_format or re.search("(?i)h:mm|uhrzeit", heading)
    if re.fullmatch(r"\d+:\d\d([.,]\d+)?", text) and not in_hours:
        raise ValueError(
            f"line {line}: {quote(text)} may be in hours or in minutes; "
            "add time_format: '%H:%M', or '%M:%S' or '%M:%S.%f'"
        )
    readings = [_moments(starts or cells, form, day_first) for day_first in _day_first(cells, form)]
    readings = [moments for moments in readings if _is_sorted(moments)] or readings
    if len({tuple(moment - moments[0] for moment in moments) for moments in readings}) > 1:
        raise ValueError(
            f"line {line}: {quote(text)} may have the day or the month first; "
            "add date_order: day_first or date_order: month_first"
        )
    return _in_zone(readings[0], cells, _zone(form.timezone)) if form.timezone else readings[0]


def _interval_starts(cells: Sequence[Cell]) -> list[Cell] | None:
    """Returns the starts of intervals like 00:00-00:15. Their ends move on, which offsets from UTC do not."""
    matches = [match for cell in cells if (match := _INTERVAL.fullmatch(cell.text))]
    if len(matches) < len(cells) or len({match[2] for match in matches}) < min(3, len(cells)):
        return None
    if matches[0][1].count(":") > matches[0][2].count(":"):
        return None
    return [Cell(cell.line, match[1]) for cell, match in zip(cells, matches, strict=True)]


def _day_first(cells: Sequence[Cell], form: CsvFormat) -> list[bool]:
    """Returns the orders of day and month that the dates allow: True for day first, and False otherwise."""
    dates = [match for cell in cells if (match := _DAY_AND_MONTH.match(cell.text))]
    if form.date_order or form.time_format or not dates:
        return [form.date_order == "day_first"]
    years = {found[1] for date in dates if (found := re.match(r"[-/.](\d\d)\b", date.string[date.end() :]))}
    if len(years) > 1 and len({date[1] for date in dates}) == 1:
        raise ValueError(
            f"line {cells[0].line}: {quote(cells[0].text)} may have the year first; "
            "add `time_format`, like '%y-%m-%d %H:%M'"
        )
    if any(int(date[3]) > 12 for date in dates):
        return [False]
    return [True] if dates[0][2] == "." or any(int(date[1]) > 12 for date in dates) else [False, True]


def _is_sorted(moments: list[datetime]) -> bool:
    """Tells whether the days come in order, or in reverse. Within a day, a clock may be put back."""
    days = [moment.date() for moment in moments]
    return days in (sorted(days), sorted(days, reverse=True))


def _moments(cells: Sequence[Cell], form: CsvFormat, day_first: bool) -> list[datetime]:
    # Dates without a year, as simulators write them, are in a leap year only if they show it.
    year = 2000 if any("29" in cell.text and _LEAP_DAY.search(cell.text) for cell in cells) else 2001
    moments: list[datetime] = []
    zones, offsets = set(), set()
    for line, text in cells:
        try:
            moment, zone = _moment(text, form.time_format, day_first, year)
        except (ValueError, OverflowError, re.error):
            like = repr(form.time_format) if form.time_format else "2026-01-31 12:00:00"
            raise ValueError(
                f"line {line}: {quote(text)} is not a time like {like}; correct it, or set `time_format`"
            ) from None
        if zone and form.timezone:
            moment = _in_named_zone(moment, zone, _zone(form.timezone), Cell(line, text))
        zones.add(moment.tzinfo is not None or zone)
        if len(zones) > 1:
            raise ValueError(
                f"line {line}: {quote(text)} is in another time zone than the rows above; "
                "add `timezone`, like Europe/Berlin, or give every row an offset, like +02:00"
            )
        offsets.add(moment.utcoffset() or None)
        if len(offsets - {None}) > 2:
            raise ValueError(
                f"line {line}: {quote(text)} has a third offset from UTC; "
                "if the times are intervals, write them all alike, as in 00:00-00:15"
            )
        moments.append(moment)
    return moments


def _moment(text: str, pattern: str | None, day_first: bool, year: int) -> tuple[datetime, str | None]:
    """Returns one moment, and the name of its time zone if it has that and no offset."""
    from dateutil.parser import parse  # slow to import, and only dates need it

    if clock := re.search(r"(?<!\w)%H%M(?:%S)?$", pattern or ""):
        # Spreadsheets drop leading zeros, and strptime would read 115 as 11:05.
        text = re.sub(r"\d+$", lambda digits: digits[0].zfill(len(clock[0])), text)
    text, days = (text, 0) if pattern and "%H" not in pattern else _END_OF_DAY.subn("00", text)
    later = timedelta(days=days)
    names: list[str | None] = [None]
    if pattern:
        if "%y" not in pattern.lower():
            text, pattern = f"{year} {text}", f"%Y {pattern}"
        return datetime.strptime(text, pattern) + later, None
    if re.fullmatch(r"\d{4}-\d\d-\d\d[T ][\d:.]{5,}(?:Z|[-+][\d:]+)?", text) and text[13] == ":":
        return datetime.fromisoformat(text) + later, None  # a hundred times quicker
    if not re.search(r"\d.*[-/.: T].*\d|^\d{12}", text):
        raise ValueError
    order = _DAY_AND_MONTH.match(text)
    if order and int(order[3 if day_first else 1]) > 12:  # dateutil would swap them for this row alone
        raise ValueError

    def offset(name: str | None, seconds: int | None) -> int | None:
        """Keeps dateutil from looking a zone's name up in this machine's settings."""
        names.append(name if seconds is None else None)
        return seconds

    # dateutil knows neither 20260131:1200 nor that UTC+1 is ahead of UTC.
    text = re.sub(r"(?:UTC|GMT)(?=[-+])", "", re.sub(r"^(\d{8}):", r"\1T", text))
    moment = parse(text, dayfirst=day_first and bool(order), default=datetime(year, 1, 1), tzinfos=offset)
    return moment + later, names[-1]


def _zone(name: str) -> tzinfo:
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"there is no time zone {quote(name)}; name one like Europe/Berlin") from None


def _fixed(moment: datetime, zone: tzinfo, fold: int) -> datetime:
    """Returns a local time with a fixed offset, because Python subtracts times of one zone by the clock."""
    return moment.replace(tzinfo=timezone(zone.utcoffset(moment.replace(fold=fold)) or timedelta()))


def _in_named_zone(moment: datetime, name: str, zone: tzinfo, cell: Cell) -> datetime:
    for fold in (0, 1):
        if zone.tzname(moment.replace(fold=fold)) == name:
            return _fixed(moment, zone, fold)
    raise ValueError(f"line {cell.line}: {quote(cell.text)} is not a time in {zone}; correct `timezone`")


def _in_zone(moments: list[datetime], cells: Sequence[Cell], zone: tzinfo) -> list[datetime]:
    """Gives local times their offsets. The order of the rows tells the two passes of autumn's hour apart."""
    if moments[0].tzinfo:
        return moments
    step = -1 if 2 * sum(b < a for a, b in pairwise(moments)) > len(moments) - 1 else 1
    result: list[datetime] = []
    for moment, (line, text) in list(zip(moments, cells, strict=True))[::step]:
        early, late = (_fixed(moment, zone, fold) for fold in (0, 1))
        # The very moment at which the clocks go forward may end an interval.
        if late < early and _fixed(moment - _SECOND, zone, 1) < early - _SECOND:
            raise ValueError(
                f"line {line}: clocks in {zone} skip {quote(text)}; "
                "correct `timezone`, or leave it out if the file's clock has no summer time"
            )
        result.append(late if result and early <= result[-1] else early)
    return result[::step]
