"""What a run recorded, whether or not it ended well: in its folder, or in memory."""

import csv
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from gridchorus._errors import InputError
from gridchorus._results.rows import Rows, read_rows
from gridchorus._results.setup import Setup
from gridchorus._results.summary import stored_form, summary_from
from gridchorus._results.table import FileTable, Floats, Table, whole_lines
from gridchorus._scenario.metrics import METRICS
from gridchorus_plant.recording.recorder import FORMAT
from gridchorus_plant.recording.traffic import LINK_COLUMNS

TABLES = ("trace", "buses", "waveforms")
"""Each table is the file `<name>.csv`."""


class Store:
    """A run in memory. `data` is the content of summary.json, and `summary` the same as typed records.

    In place of a table that could not be read it has the reason, which is raised when the table is used.
    """

    folder: Path | None = None

    def __init__(
        self,
        setup: Setup,
        data: dict[str, Any],
        tables: Mapping[str, Table | str | None],
        links: Iterable[Iterable[object]] | str,
    ) -> None:
        self.setup, self._tables, self._links = setup, tables, links
        self.data, self.summary = data, summary_from(data)

    def amend(self, **fields: Any) -> None:
        """Sets fields of the summary, in memory only."""
        self.data = self.data | stored_form(fields)
        self.summary = summary_from(self.data)

    @property
    def status(self) -> str:
        return self.summary.status

    @property
    def passed(self) -> bool:
        return self.summary.passed

    def table(self, name: str) -> Table | None:
        """Returns one of `TABLES`, or None if there is none. Raises InputError if it is lost or damaged."""
        table = self._tables.get(name)
        if isinstance(table, str):
            raise InputError(table)
        return table

    def link_rows(self) -> Iterator[dict[str, str]]:
        """Raises InputError if links.csv is lost or damaged."""
        if isinstance(self._links, str):
            raise InputError(self._links)
        return (dict(zip(LINK_COLUMNS, map(str, row), strict=True)) for row in self._links)

    def rows(self) -> Iterator[Rows]:
        """Yields the trace in pieces of bounded size. A run that never began has none."""
        if trace := self.table("trace"):
            yield from read_rows(self.setup, trace)

    @cached_property
    def trace(self) -> dict[str, Floats]:
        return self._begun().by_column()

    @cached_property
    def metrics(self) -> dict[str, Floats]:
        return joined([rows.metrics() for rows in read_rows(self.setup, self._begun())])

    def _begun(self) -> Table:
        if trace := self.table("trace"):
            return trace
        raise InputError(f"the run has no trace, as it never began: {self.summary.message}")


def joined(pieces: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.concatenate([[], *(piece[name] for piece in pieces)]) for name in METRICS}


class FolderStore(Store):
    """Reads the tables from the folder each time that they are needed."""

    folder: Path

    def __init__(self, folder: Path) -> None:
        path = folder / "summary.json"
        if not path.is_file():
            raise InputError(f"{folder} is not a run folder: it has no summary.json")
        try:
            summary = msgspec.json.decode(path.read_bytes(), type=dict[str, Any])
            if summary.get("format") != FORMAT:
                found = json.dumps(summary.get("format"))
                raise InputError(f"{path} has format {found}, and this gridchorus reads {FORMAT}; upgrade it")
            summary_from(summary)
            path = folder / "setup.json"
            setup = msgspec.json.decode(path.read_bytes(), type=Setup)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {error}") from None
        super().__init__(setup, summary, {}, ())
        self.folder = folder

    def table(self, name: str) -> Table | None:
        if not self._written(name):
            return None
        path, ticks = self.folder / f"{name}.csv", self.summary.ticks
        written = self.summary.rows.get(name, ticks + 1 if name == "trace" else None)
        if self.status == "completed" and written is not None:
            return FileTable(path, written, written)
        # A run that failed may have done so on a full disk.
        return FileTable(path, ticks if name == "trace" and self.status != "failed" else 0)

    def link_rows(self) -> Iterator[dict[str, str]]:
        if not self._written("links"):
            return
        path, last = self.folder / "links.csv", 0.0
        reader = csv.reader(whole_lines(path))
        try:
            if tuple(next(reader, ())) != LINK_COLUMNS:
                raise ValueError("its header is wrong")
            for row in filter(None, reader):
                if len(row) != len(LINK_COLUMNS):
                    raise ValueError("the row does not match the header")
                yield dict(zip(LINK_COLUMNS, row, strict=True))
                last = float(row[0])
        except (csv.Error, ValueError) as error:
            raise InputError(f"{path} is damaged at line {reader.line_num}: {error}") from None
        # On the wall clock, the last reports may really be missing.
        whole = self.status == "completed" and self.summary.clock == "virtual"
        links = self.setup.communication
        if whole and links.links and last < self.summary.time_s - 1.5 * links.period:
            raise InputError(f"{path} is damaged: it ends at {last:g} s, before the run did")

    def loaded(self) -> Store:
        """Returns a copy that no longer depends on the folder."""
        tables: dict[str, Table | str | None] = {}
        for name in TABLES:
            try:
                table = self.table(name)
                tables[name] = table and Table(table.name, table.columns, table.whole())
            except InputError as error:
                tables[name] = str(error)
        try:
            links: Any = [tuple(row.values()) for row in self.link_rows()]
        except InputError as error:
            links = str(error)
        store = Store(self.setup, self.data, tables, links)
        store.folder = self.folder
        return store

    def _written(self, name: str) -> bool:
        """Returns whether the run wrote this file. If it has been lost since, reading it raises."""
        path = self.folder / f"{name}.csv"
        promised = name in self.setup.tables and bool(self.summary.time_s)
        return promised or (path.is_file() and path.stat().st_size > 0)


def last_time(folder: Path) -> float:
    """Returns the time of the trace's last whole row."""
    try:
        with (folder / "trace.csv").open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - (1 << 20), 0))
            return float(file.read().split(b"\n")[-2].partition(b",")[0])
    except (OSError, IndexError, ValueError):
        return 0.0
