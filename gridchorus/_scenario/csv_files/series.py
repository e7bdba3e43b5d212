"""Reads one column of a CSV file over time, as people, meters and simulators save it.

What the profile declares is followed. What could be read in two ways is refused: every mistake raises a
ValueError with the line, the cause and the key that settles it.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from gridchorus._scenario.csv_files.format import CsvFormat
from gridchorus._scenario.csv_files.numbers import LIKE_A_UNIT, Cell, Numbers, size, stated_unit
from gridchorus._scenario.csv_files.table import NO_VALUE, CsvFile, Table
from gridchorus._scenario.csv_files.times import TimeReader, Times, usual_step
from gridchorus_wire.mistakes import quote, unknown
from gridchorus_wire.units import Quantity

_ENERGIES = {"W": ("Wh", "J"), "var": ("varh",)}
_SERIES_NAME = re.compile(r"(?i)_field|_measurement|topic|(entity|statistic|sensor|meter|device)([ _]?id)?")
"""A column with such a heading tells apart several series in one file."""


class Column(NamedTuple):
    times: tuple[float, ...]
    values: tuple[float, ...]
    gaps: int
    method: str
    """This says in words where the times came from, and how the values were read."""
    notes: tuple[str, ...]
    """Each note completes a sentence that begins with the column's name."""
    unscaled_notes: tuple[str, ...]
    """These notes apply only if the values are played without a scale."""


def read_column(
    file: CsvFile, form: CsvFormat, quantity: Quantity, *, as_shape: bool, stored: bool
) -> Column:
    """Returns a column in SI units, or with `as_shape` as plain ratios that are still to be scaled.

    `stored` says that the file lies in a run folder.
    """
    table = file.table(form.column)
    place = table.place(form.column)
    table = _selected(table, form.where or {})
    no_value = NO_VALUE | {(form.missing or "").casefold()}
    cells = {
        line: Cell(line, row[place]) for line, row in table.rows if row[place].casefold() not in no_value
    }
    if not cells:
        raise ValueError(f"column {quote(form.column)} has no values; check the file")
    notes = list(_mixed_series(table, place, form))
    numbers = Numbers(table, form.decimal)
    times = TimeReader(table, form, numbers, place, set(cells)).times(stored)
    unit, base = form.unit, quantity.unit
    if not _hourly_energy_as_power(table.heading(place), form.unit, times.seconds):
        unit, base = _unit(table, place, form, quantity.unit, as_shape)
    is_energy = base in _ENERGIES.get(quantity.unit, ())
    if base != quantity.unit or as_shape:
        quantity = Quantity(base, minimum=-math.inf)
    values = [numbers.read(cells[line], quantity, unit) if line in cells else None for line, _ in times.rows]
    seconds, headings = times.seconds, " and ".join(_named(table, k) for k in times.columns)
    method = f"time from {headings}" if headings else f"a row every {form.every:g} s"
    if is_energy:
        joules = 1 if base == "J" else 3600
        energies = [None if value is None else value * joules for value in values]
        seconds, values = _power(times, energies, form, table)
        method += f", {'meter readings' if form.energy == 'cumulative' else 'energy per interval'} in {unit}"
    elif form.energy:
        raise ValueError("`energy` needs a load's or generator's column in a unit of energy; add unit: kWh")
    elif times.columns and form.every:
        raise ValueError("`time` and `every` both say when the rows are; remove one")
    if form.stamps == "end" and form.energy != "cumulative":
        first = seconds[0] - (form.every or usual_step(seconds)[0])
        seconds = [time - first * times.from_first_row for time in (first, *seconds[:-1])]
    played = [
        (round(time, 9), value) for time, value in zip(seconds, values, strict=True) if value is not None
    ]
    notes += _time_notes(times, headings)
    if odd := next((cell for cell in cells.values() if re.fullmatch(r"-9{3,}([.,][09]*)?", cell.text)), None):
        notes.append(
            f"plays {odd.text} in line {odd.line}; if that means no value, add missing: '{odd.text}'"
        )
    kept_times, kept_values = zip(*played, strict=True)
    bare = base in _ENERGIES and not unit and not any(cell.text[-1].isalpha() for cell in cells.values())
    unscaled = tuple(_size_notes(kept_values, base)) if bare else ()
    return Column(kept_times, kept_values, len(table.rows) - len(cells), method, tuple(notes), unscaled)


def _named(table: Table, place: int) -> str:
    return quote(table.header[place]) if table.header[place] else f"the unheaded column {place + 1}"


def _selected(table: Table, where: dict[str, str]) -> Table:
    for heading, wanted in where.items():
        place = table.place(heading)
        if not (rows := [row for row in table.rows if row.cells[place] == wanted]):
            raise ValueError(unknown(heading, wanted, dict.fromkeys(row.cells[place] for row in table.rows)))
        table = replace(table, rows=rows)
    return table


def _mixed_series(table: Table, played: int, form: CsvFormat) -> Iterator[str]:
    """Refuses rows of several sensors, or yields a note on them if the profile names its time column."""
    for place, heading in enumerate(table.header):
        if place != played and _SERIES_NAME.fullmatch(heading):
            names = list(dict.fromkeys(row.cells[place] for row in table.rows if row.cells[place]))
            if names[1:] and (heading.lower().endswith("id") or all(name[0].isalpha() for name in names)):
                text = (
                    f"has rows of {len(names)} series, such as {quote(names[0])} and {quote(names[1])}; "
                    f"pick one with where: {{{heading}: {names[0]!r}}}"
                )
                if form.time is None:
                    raise ValueError(f"the file {text}")
                yield text


def _unit(table: Table, place: int, form: CsvFormat, si: str, as_shape: bool) -> tuple[str | None, str]:
    """Returns the unit of the column's bare numbers, and the unit that it is a multiple of."""
    heading, bases = table.heading(place), (si, *_ENERGIES.get(si, ()), *["%"] * as_shape)
    if not stated_unit(heading, *bases) and (beside := _unit_column(table, place, bases)):
        heading += f" ({beside})"
    stated = stated_unit(heading, *bases)
    above = stated_unit(table.header[place], *bases)
    if above and stated and any(size(above, base) != size(stated, base) for base in bases):
        raise ValueError(f"the column is headed {above}, but its rows say {stated}; correct one of them")
    if stated and stated.lower() == "min":  # in `rtt_min` it is a minimum
        stated = None
    unit = form.unit or stated
    base = next((base for base in bases if unit and size(unit, base)), "%" if as_shape else si)
    if stated and form.unit and size(stated, base) != size(form.unit, base):
        raise ValueError(
            f"the column is headed {quote(heading)}, but `unit` says {unit}; correct one of them"
        )
    if (
        base == si
        and not stated
        and si in _ENERGIES
        and re.search(r"(?i)(?<![a-z])[kmg]?(w|var)h(?![a-z/])", heading)
    ):
        raise ValueError(f"the heading {quote(heading)} speaks of energy; give its unit, like unit: k{si}h")
    if as_shape and base != "%":
        raise ValueError(f"the column is in {unit} already; make `scale` a bare factor, like 2")
    if not (unit or as_shape) and LIKE_A_UNIT.search(heading):
        like = {"%": "'%' or pu", "s": "s or ms"}.get(si, f"k{si} or M{si}, or `scale`, like 40 k{si}")
        raise ValueError(
            f"the heading {quote(heading)} leaves the unit in doubt; add `unit` to the profile, like {like}"
        )
    return unit, base


def _hourly_energy_as_power(heading: str, unit: str | None, seconds: Sequence[float]) -> bool:
    """Says whether `unit` is right for a column of energies, as kW is for the kWh of each hour."""
    hourly = {round(later - time, 6) for time, later in pairwise(seconds)} == {3600}
    return bool(hourly and unit and re.search(rf"(?i)(?<![a-z]){re.escape(unit)}h(?![a-z/])", heading))


def _unit_column(table: Table, played: int, bases: Sequence[str]) -> str | None:
    """Returns the unit that a column headed Unit gives to every row, if it can be the played column's."""
    for place, heading in enumerate(table.header):
        if re.fullmatch(r"(?i)units?|uom|einheit|unit.of.measure(ment)?", heading):
            units = sorted({row.cells[place] for row in table.rows if row.cells[played]} - {""})
            if fitting := [unit for unit in units if any(size(unit, base) for base in bases)]:
                if units[1:]:
                    raise ValueError(
                        f"the rows are in {' and '.join(units[:3])}; "
                        f"pick some with where: {{{heading}: {fitting[0]}}}"
                    )
                return fitting[0]
    return None


def _power(
    times: Times, joules: list[float | None], form: CsvFormat, table: Table
) -> tuple[list[float], list[float | None]]:
    """Returns the times of intervals, and the mean power over each."""
    known = [
        (time, energy, row.line)
        for time, energy, row in zip(times.seconds, joules, times.rows, strict=True)
        if energy is not None
    ]
    changes = [b[1] - a[1] for a, b in pairwise(known)]
    rises, falls = sum(change > 0 for change in changes), sum(change < 0 for change in changes)
    if not form.energy and rises > max(1, 10 * falls):
        raise ValueError(
            "the energy keeps rising, as a meter's readings do; add energy: cumulative or energy: interval"
        )
    if len(known) < 2 if form.energy == "cumulative" else len(times.rows) < 2 and not form.every:
        raise ValueError("one row does not say how long its energy took; add a row")
    if form.energy == "cumulative":
        if fall := next((b for a, b in pairwise(known) if b[1] < a[1]), None):
            raise ValueError(f"line {fall[2]}: the meter's reading falls; cut the file where it was reset")
        return [a[0] for a in known[:-1]], [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(known)]
    usual, steps = usual_step(times.seconds)[0], [b - a for a, b in pairwise(times.seconds)]
    odd = next((n for n, step in enumerate(steps) if step <= 0 or abs(step - usual) > 0.01 * usual), None)
    if form.every or odd is None:
        lengths = [form.every or usual] * len(joules)
    elif form.stamps and min(steps) > 0:
        lengths = [*steps, steps[-1]] if form.stamps == "start" else [steps[0], *steps]
    else:
        headings = [table.header[k] for k in times.columns]
        raise ValueError(
            f"line {times.rows[odd + 1].line}: this row comes after {steps[odd]:g} s "
            f"and others after {usual:g} s, so its interval is in doubt; "
            f"if rows are missing, add time: {headings} and every: {usual:g} s; "
            "if the intervals differ, add stamps: start or stamps: end"
            + "; if summer time begins, add `timezone`"
            * times.local_dates
        )
    powers = [
        None if energy is None else energy / length for energy, length in zip(joules, lengths, strict=True)
    ]
    return times.seconds, powers


def _time_notes(times: Times, headings: str) -> Iterator[str]:
    if times.assumed:
        yield (
            f"takes its times from {headings}, only because of that column's place; "
            "confirm that with `time`, or space the rows with `every`"
        )
    usual, count = usual_step(times.seconds)
    steps = [b - a for a, b in pairwise(times.seconds)]
    for per_hour, pattern in ((100, "%H%M"), (1, "%H.%M")) if count < len(steps) else ():
        clock = [divmod(round(time * 100 / per_hour, 6), 100) for time in times.seconds]
        minutes = [60 * hour + minute for hour, minute in clock]
        if max(minute for _, minute in clock) < 60 and usual_step(minutes)[1] == len(steps) > 2:
            yield f"reads {headings} as seconds; if those are times of day, add time_format: '{pattern}'"
    gaps = [n for n, step in enumerate(steps) if step > 1.5 * usual]
    if gaps and times.from_first_row and count > 1 and 2 * count >= len(steps):
        summer = [n for n in gaps if times.local_dates and abs(steps[n] - usual - 3600) < 1]
        n = (summer or gaps)[0]
        yield (
            f"has a gap of {steps[n]:,.10g} s before line {times.rows[n + 1].line}, "
            f"where most rows are {usual:g} s apart"
            + f", and {len(gaps) - 1:,} more" * (len(gaps) > 1)
            + "; if summer time begins there, add `timezone`, like Europe/Berlin" * bool(summer)
        )


def _size_notes(values: Sequence[float], unit: str) -> Iterator[str]:
    if 0 < (largest := max(map(abs, values))) < 1000:
        yield (
            f"has no unit and is read as at most {largest:g} {unit}; "
            f"add `unit`, or for a shape add `scale`, like 40 k{unit}"
        )
