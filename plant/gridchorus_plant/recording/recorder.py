"""Writes the run folder as the run goes, so that what is on disk is always whole and true."""

import contextlib
import csv
import io
import json
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec

from gridchorus_plant.recording.traffic import LINK_COLUMNS, TrafficLog
from gridchorus_wire.messages import Traffic
from gridchorus_wire.participant import Failure

FORMAT = 1
UNFINISHED = "the run has not ended, or its plant was killed"
_FLUSH = 0.2
_RESERVE = 8192
_LOCKED = 1.0
"""Another program may keep summary.json from being replaced for this many seconds."""

_encode = msgspec.json.Encoder().encode


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Replaces summary.json in one step, or on a full disk overwrites it with the essentials."""
    summary = {"format": FORMAT, **summary}
    path, draft = folder / "summary.json", folder / "summary.json.new"
    try:
        # Padded while the run lasts, to hold the room that its last word will need.
        text = json.dumps(summary, indent=2) + "\n"
        draft.write_text(text if summary["finished"] else text.ljust(_RESERVE), encoding="utf-8")
        _replace(draft, path)
    except OSError:
        draft.unlink(missing_ok=True)
        with path.open("r+", encoding="utf-8") as file:
            file.write(json.dumps({k: v for k, v in summary.items() if not isinstance(v, dict | list)}))
            file.truncate()


def _replace(draft: Path, path: Path) -> None:
    """Windows replaces no file that a reader or a virus scanner has open, but mostly lets it be rewritten."""
    deadline = time.monotonic() + _LOCKED
    while time.monotonic() < deadline:
        with contextlib.suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(0.02)
    path.write_bytes(draft.read_bytes())
    draft.unlink()


class _Lines:
    """A file that only ever holds whole lines, even when the disk fills."""

    def __init__(self, path: Path, mode: str) -> None:
        self.file = io.FileIO(path, mode)
        self.pending = bytearray()

    def add_csv(self, rows: Iterable[Sequence[object]]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        self.pending += text.getvalue().encode()

    def add_numbers(self, values: list[float]) -> None:
        # JSON gives the shortest digits that read back exactly, several times faster than repr.
        self.pending += _encode(values)[1:-1].replace(b"null", b"nan") + b"\n"

    def flush(self) -> None:
        data, self.pending, written = self.pending, bytearray(), 0
        try:
            while written < len(data):
                written += self.file.write(data[written:])
        except OSError as error:
            with contextlib.suppress(OSError):
                self.file.truncate(self.file.tell() - written + data.rfind(b"\n", 0, written) + 1)
            raise Failure(f"cannot write {self.file.name}: {error.strerror}") from None


class Recorder:
    def __init__(self, folder: Path, headers: dict[str, list[str]], facts: dict[str, Any]) -> None:
        self._folder = folder
        self._facts = facts
        self._flush_at = 0.0
        self.traffic_log = TrafficLog()
        self._summarise({"status": "interrupted", "message": UNFINISHED, "finished": False})
        self._scenario = _Lines(folder / "scenario.yaml", "a")
        self._tables: dict[str, _Lines] = {}
        for name, header in {**headers, "links": LINK_COLUMNS}.items():
            self._tables[name] = _Lines(folder / f"{name}.csv", "w")
            self._tables[name].add_csv([header])
        self.flush()

    def row(self, values: list[float]) -> None:
        self._tables["trace"].add_numbers(values)
        if time.monotonic() > self._flush_at:
            self.flush()

    def waveform(self, values: list[float]) -> None:
        self._tables["waveforms"].add_numbers(values)

    def buses(self, values: list[float]) -> None:
        self._tables["buses"].add_numbers(values)

    def traffic(self, at: float, report: Traffic) -> None:
        self._tables["links"].add_csv(self.traffic_log.rows(at, report))

    def event(self, event: dict[str, Any]) -> None:
        """Adds a live event to scenario.yaml, whose last key is `events`."""
        self._scenario.pending += b"  - " + _encode(event) + b"\n"
        self._scenario.flush()

    def flush(self) -> None:
        self._flush_at = time.monotonic() + _FLUSH
        for table in self._tables.values():
            table.flush()

    def close(self, ending: dict[str, Any]) -> dict[str, Any]:
        try:
            self.flush()
        except Failure as error:
            ending = ending | {"status": "failed", "message": str(error)}
        for lines in (*self._tables.values(), self._scenario):
            lines.file.close()
        return self._summarise(ending | {"finished": True, "sent": self.traffic_log.sent})

    def _summarise(self, state: dict[str, Any]) -> dict[str, Any]:
        summary = state | self._facts
        write_summary(self._folder, summary)
        return summary
