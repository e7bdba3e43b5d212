"""Writes a study's table, with a row for each finished run."""

import csv
import io
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from gridchorus._studies.sweep.axes import NUMBER
from gridchorus._studies.tasks import Row

Results = Sequence[tuple[dict[str, str], Row]]
"""Each finished point's values and row."""


def measure_columns(measures: Mapping[str, float | None], taken: Collection[str]) -> Row:
    """Returns the measures as columns, with a prefix for those whose names are `taken`."""
    return {f"measures.{name}" if name in taken else name: value for name, value in measures.items()}


def write_table(file: Path, rows: Sequence[Mapping[str, object]]) -> bool:
    """Writes the rows as CSV, and returns whether the file changed."""
    stream = io.StringIO()
    header = dict.fromkeys(column for row in rows for column in row)
    csv.writer(stream).writerows(map(_cell, row) for row in (header, *(map(row.get, header) for row in rows)))
    content = stream.getvalue().encode()
    if changed := not file.exists() or file.read_bytes() != content:
        file.write_bytes(content)
    return changed


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) and not re.fullmatch(NUMBER, value):
        return f"'{value}"
    return value
