"""Where a program's standard error goes."""

import sys
from contextlib import suppress
from pathlib import Path

LIMIT = 1 << 20
FLOODED = "flooded standard error"


class Log:
    """Appends to a file, or with no file to our own standard error. It keeps the first `LIMIT` bytes."""

    def __init__(self, agent: str, file: str) -> None:
        self._agent, self._file, self._size, self._in_line = agent, file, 0, False
        self.tick = 0

    def __call__(self, data: bytes) -> None:
        if self._size > LIMIT:
            return
        self._size += len(data)
        text = data.decode(errors="replace")
        if self._size > LIMIT:
            words = text.strip()[-100:].rpartition("\n")[2]
            text += (
                f"\nagent {self._agent} {FLOODED} by tick {self.tick}, with {words!r}; the log ends there\n"
            )
        with suppress(OSError, UnicodeError):  # a log that cannot be written must not end the run
            if self._file:
                Path(self._file).parent.mkdir(exist_ok=True)
                with Path(self._file).open("a", encoding="utf-8") as file:
                    file.write(text)
                return
            for line in text.splitlines(keepends=True):
                sys.stderr.write(line if self._in_line else f"{self._agent}: {line}")
                self._in_line = not line.endswith("\n")


def flood_in(file: Path) -> str | None:
    """Returns the line with which a log was cut short, if it was."""
    if not file.is_file() or file.stat().st_size <= LIMIT:
        return None
    lines = file.read_text(encoding="utf-8", errors="replace").splitlines()
    return next((line for line in reversed(lines) if FLOODED in line), None)
