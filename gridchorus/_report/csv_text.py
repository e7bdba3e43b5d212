"""Writes rows as CSV in which users' text stays text."""

import csv
import io
import re
from collections.abc import Mapping, Sequence

from gridchorus._scenario.scalars import NUMBER


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    """Returns a table with a column for every key of any row. None is an empty cell."""
    stream = io.StringIO()
    header = dict.fromkeys(column for row in rows for column in row)
    csv.writer(stream).writerows(map(_cell, row) for row in (header, *(map(row.get, header) for row in rows)))
    return stream.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) and not re.fullmatch(NUMBER, value):
        return f"'{value}"
    return value
