"""Finds the table in a CSV file: its encoding, delimiter and header, without titles and footnotes."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile
from typing import NamedTuple

from gridchorus._errors import InputError
from gridchorus._scenario.parse import decode
from gridchorus._scenario.problems import Place
from gridchorus_wire.mistakes import quote, unknown

NO_VALUE = {
    "",
    "-",
    "--",
    "–",
    "—",
    "?",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "unavailable",
    "unknown",
}
_HEADER_WITHIN = 200
_ONE_COLUMN = "\x1f"
"""This delimiter occurs in no file, so it keeps each line whole."""
_NUMBER = re.compile(r"[-+−]?[.,]?\d")
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?!\d)") for mark in ",."}
"""These match a number whose thousands are separated by the mark."""
_WITH_UNIT = re.compile(r"(.*?)(\s*[(\[].*[)\]]|_(?i:[mu]?s|[km]?wh?|[km]?varh?|pct|%))")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    delimiter: str
    header: list[str]
    units: list[str]
    """The text between each heading and its first value, which is usually a unit."""
    rows: list[Row]

    @cached_property
    def marks(self) -> set[str]:
        """Returns the decimal marks that the cells show."""
        return _decimal_marks({cell for row in self.rows for cell in row.cells})

    def place(self, name: str) -> int:
        """Returns the index of the one column with this heading."""
        places = _places(self.header, name)
        if not places:
            raise ValueError(unknown("column", name, filter(None, self.header)))
        if len(places) > 1:
            raise ValueError(f"{len(places)} columns are headed {quote(name)}; rename one")
        return places[0]

    def heading(self, place: int) -> str:
        """Returns a column's heading, with the unit that stands below it."""
        heading, unit = self.header[place], self.units[place]
        return f"{heading} ({unit.strip('()[]')})" if re.search(r"[^\W\d]|%", unit) else heading


class CsvFile:
    """Splits a file into cells only once, however many of its columns are read."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self._bodies: dict[tuple[str, int], list[Row]] = {}
        self._tables: dict[tuple[str, int, int], Table] = {}

    def table(self, column: str) -> Table:
        """Returns the table that has a column of this name. Raises ValueError."""
        delimiter, start = found = _find_header(self._heads, column)
        header = self._heads[delimiter][start].cells
        if found not in self._bodies:
            below = islice(_rows(self._text, delimiter), start + 1, None)
            self._bodies[found] = [row for row in below if row.cells != header]
        rows, place = self._bodies[found], _places(header, column)[0]
        labels = list(takewhile(lambda row: _is_label(row, place), rows))
        if (key := (*found, len(labels))) not in self._tables:
            units = _fitted(labels[0], header, "").cells if labels else [""] * len(header)
            rows = rows[len(labels) :]
            while len(header) > 1 and rows and _is_footnote(rows[-1]):
                rows.pop()
            self._tables[key] = Table(
                delimiter, header, units, [_fitted(row, header, delimiter) for row in rows]
            )
        return self._tables[key]

    @cached_property
    def _text(self) -> str:
        return _decoded(self._content)

    @cached_property
    def _heads(self) -> dict[str, list[Row]]:
        """Returns the first rows, as each possible delimiter would split them."""
        delimiters = f";\t,|{_ONE_COLUMN} "
        return {one: list(islice(_rows(self._text, one), _HEADER_WITHIN)) for one in delimiters}


def _decoded(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("this is a workbook or an archive; save the table as CSV")
    try:
        return decode(content, Place(""))[0]
    except InputError:  # another code page can spoil only names, and a spoilt one will not be found
        return re.sub(r"\r\n?", "\n", content.decode("latin-1"))


def _find_header(heads: dict[str, list[Row]], column: str) -> tuple[str, int]:
    """Returns the delimiter and the index of the row that heads the widest table with this column.

    A title may hold the column's name too, but it has no numbers below that name.
    """
    found: dict[tuple[str, int], tuple[bool, float]] = {}
    widest: list[str] = []
    for delimiter, rows in heads.items():
        for n, (_, header) in enumerate(rows):
            if len(header) == 1 and delimiter != _ONE_COLUMN:
                continue
            if fit := _fit(header, rows[n + 1 :], column):
                # Spaces count only if nothing else makes a table, and the line is not one heading.
                if delimiter != " ":
                    found[delimiter, n] = fit
                elif not _places([" ".join(header)], column):
                    found[delimiter, n] = fit[0], min(fit[1], 1.5)
                if _NUMBER.match(column):  # a numbered column's name may come again as a value
                    break
            if len(header) > len(widest) and delimiter != " " and not any(map(_NUMBER.match, header)):
                widest = header
    if found:
        return max(found, key=found.__getitem__)
    if not widest or _places(widest, column):
        raise ValueError(f"there is no column {quote(column)} with rows of values below its heading")
    raise ValueError(unknown("column", column, filter(None, widest)))


def _fit(header: list[str], rows: list[Row], column: str) -> tuple[bool, int] | None:
    """Returns whether a header has a value below the column's name, and how wide its table is."""
    for place in _places(header, column)[:1]:
        for row in rows:
            if _places(row.cells, column) and not _NUMBER.match(column):
                break
            if not _is_label(row, place):
                numeric = _is_value("".join(row.cells[place : place + 1]))
                return numeric, min(max(k for k, cell in enumerate(header, 1) if cell), len(row.cells))
    return None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [" ".join(cell.split()) for cell in row]
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:]) and cells[0] != "#N/A"):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise ValueError(
            f"line {reader.line_num}: this is not CSV ({error}); save the table as CSV"
        ) from None


def _places(header: list[str], name: str) -> list[int]:
    """Returns the columns with exactly this heading, or else with it in any letter case or with a unit."""
    wanted = " ".join(name.split()).casefold()
    if wanted not in "".join(header).casefold():  # a quick answer for the rows of values in a wide file
        return []
    bare = [match[1] if (match := _WITH_UNIT.fullmatch(cell)) else cell for cell in header]
    exact = [k for k, cell in enumerate(header) if cell == name]
    return exact or [k for k, cell in enumerate(header) if wanted in (cell.casefold(), bare[k].casefold())]


def _is_value(text: str) -> bool:
    return bool(_NUMBER.match(text)) or text.casefold() in NO_VALUE


def _is_label(row: Row, place: int) -> bool:
    """Tells whether a row below the header still describes the columns, as a row of units does."""
    if len(row.cells) == 1 and not place:
        return not _is_value(row.cells[0])
    if any(cell[:1].isalpha() and _is_value(cell) for cell in row.cells[place : place + 1]):
        return False
    return not any(_NUMBER.match(cell) or re.search(r"\d:\d\d", cell) for cell in row.cells)


def _is_footnote(row: Row) -> bool:
    return not (any(row.cells[1:]) or _is_value(row.cells[0]) or re.search(r"\d:\d\d:\d\d", row.cells[0]))


def _fitted(row: Row, header: list[str], delimiter: str) -> Row:
    line, cells = row
    if delimiter == " " and 1 < sum(map(bool, cells)) < sum(map(bool, header)):
        raise ValueError(
            f"line {line} has fewer cells than the header has words, so its columns are in doubt; "
            "separate cells by commas"
        )
    if any(cells[len(header) :]):
        raise ValueError(
            f"line {line} has more cells than the header; with decimal commas, separate cells by ;"
        )
    return row if len(cells) >= len(header) else Row(line, cells + [""] * (len(header) - len(cells)))


def _decimal_marks(texts: Iterable[str]) -> set[str]:
    """Returns the decimal marks of the numbers that can be read in one way only."""
    marks = set()
    for text in filter(re.compile(r"[-+]?[\d.,]+(?:[eE].\d*)?\s*[^\d\s]*").fullmatch, texts):
        digits = re.sub(r"[eE].*|[^\d.,]", "", text)
        if "," in digits and "." in digits:
            marks.add(max(",.", key=digits.rfind))
        for mark, other in (",.", ".,"):
            if mark in digits and other not in digits:
                if not GROUPED[mark].fullmatch(digits):
                    marks.update(mark * (digits.count(mark) == 1))
                elif digits.count(mark) > 1:
                    marks.add(other)
    return marks
