"""Reads a run folder's files, whether or not the run ended well."""

import csv
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from gridchorus._errors import InputError
from gridchorus._results.folder import Setup
from gridchorus_plant.recorder import FORMAT

Floats = NDArray[np.float64]

_CHUNK_VALUES = 200_000


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (folder / "summary.json").is_file():
            raise InputError(f"{folder} is not a run folder: it has no summary.json")
        path = folder / "summary.json"
        try:
            self.summary: dict[str, Any] = msgspec.json.decode(path.read_bytes(), type=dict[str, Any])
            if self.summary.get("format") != FORMAT:
                found = json.dumps(self.summary.get("format"))
                raise InputError(f"{path} has format {found}, and this gridchorus reads {FORMAT}; upgrade it")
            path = folder / "setup.json"
            self.setup = msgspec.json.decode(path.read_bytes(), type=Setup)
            path = folder / "trace.csv"
            self.columns = next(csv.reader(self._lines("trace.csv")), [])
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {error}") from None
        self._index = {name: n for n, name in enumerate(self.columns)}

    def blocks(self) -> Iterator[Floats]:
        """The trace in pieces of bounded size, a row per tick."""
        lines, row = itertools.islice(self._lines("trace.csv"), 1, None), 2
        while piece := list(itertools.islice(lines, max(_CHUNK_VALUES // max(len(self.columns), 1), 1))):
            try:
                block = np.loadtxt(piece, delimiter=",", ndmin=2)
                if block.shape[1] != len(self.columns):
                    raise ValueError("the rows do not match the header")
            except ValueError as error:
                raise InputError(
                    f"{self.folder / 'trace.csv'} is damaged at or after line {row}: {error}"
                ) from None
            row += len(piece)
            yield block

    def per_cig(self, block: Floats, key: str) -> Floats:
        """A column for each CIG, such as `v_v`. NaN for a CIG that has no such column."""
        found = [self._index.get(f"{name}.{key}", -1) for name in self.setup.cigs]
        if self.columns and key in ("f_hz", "v_v", "p_w", "q_var", "island") and min(found) < 0:
            raise InputError(f"{self.folder / 'trace.csv'} lacks a {key} column for one of its CIGs")
        return np.where(np.array(found) >= 0, block[:, found], np.nan)

    def link_rows(self) -> Iterator[dict[str, str]]:
        return csv.DictReader(self._lines("links.csv"))

    def _lines(self, name: str) -> Iterator[str]:
        """Whole lines only: a killed plant may have left half of one. A run that never began has none."""
        if (self.folder / name).exists():
            with (self.folder / name).open(encoding="utf-8-sig", errors="replace", newline="") as file:
                yield from (line for line in file if line.endswith("\n"))
