"""Writes a study's table, with a row for each finished run."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from gridchorus._report.csv_text import csv_text
from gridchorus._studies.tasks import Row

Results = Sequence[tuple[dict[str, str], Row]]
"""Each finished point's values and row."""


def measure_columns(measures: Mapping[str, float | None], taken: Collection[str]) -> Row:
    """Returns the measures as columns, with a prefix for those whose names are `taken`."""
    return {f"measures.{name}" if name in taken else name: value for name, value in measures.items()}


def value_in(row: Row, name: str) -> float | None:
    """Returns the value of a measure or a metric in a run's row."""
    value = row.get(f"measures.{name}", row.get(name))
    return None if value is None else float(value)


def write_table(file: Path, rows: Sequence[Mapping[str, object]]) -> bool:
    """Writes the rows as CSV, and returns whether the file changed."""
    content = csv_text(rows).encode()
    if changed := not file.exists() or file.read_bytes() != content:
        file.write_bytes(content)
    return changed
