"""The log of what a watched process has touched."""

import json
import os
from pathlib import Path
from typing import NamedTuple

READ, LOOKED, WROTE = "read", "looked up", "wrote to"
SOCKET, MEMORY, LOCKED, STARTED = "used a socket", "shared memory through", "locked", "started a process"
PYTHON_ONLY = "was watched in Python only"


class Touch(NamedTuple):
    """One thing that a process did, worded to follow an agent's name."""

    action: str
    target: str = ""


class Log:
    """Writes each touch once and at once, so that the log outlives a process that is killed."""

    def __init__(self, file: Path) -> None:
        self._file = file.open("a", encoding="ascii", buffering=1)
        self._seen: set[Touch] = set()

    def add(self, touch: Touch) -> None:
        if touch not in self._seen:
            self._seen.add(touch)
            self._file.write(json.dumps(touch) + "\n")


def read_log(file: Path) -> list[Touch]:
    """Returns the touches in the order in which they happened."""
    lines = file.read_text(encoding="ascii").split("\n")[:-1] if file.exists() else []
    return [Touch(*json.loads(line)) for line in lines]


def opening(path: str, flags: int) -> Touch:
    """Returns what opening a file with these flags amounts to.

    SQLite opens a file for reading and writing even to read it. That counts as reading, and the file's time
    of change shows later whether it was more.
    """
    creates = flags & os.O_CREAT and (flags & os.O_EXCL or not os.access(path, os.F_OK))
    return Touch(WROTE if creates or flags & (os.O_WRONLY | os.O_TRUNC | os.O_APPEND) else READ, path)
