"""`python follow.py FILE COMMAND...` is the first process of every container but the plant's.

It runs COMMAND once for each new FILE that the plant's container hands out, and stops it when that FILE
goes. It never ends by itself: Compose may stop the whole stack at the first container that exits, and
that must be the plant's. It is copied into images that lack this package, so it imports nothing of ours.
"""

import signal
import subprocess
import sys
import threading
from pathlib import Path

_POLL = 0.1
_GRACE = 5.0


def follow(file: Path, command: list[str], stop: threading.Event) -> None:
    while not stop.wait(_POLL):
        if (given := _identity(file)) is None:
            continue
        process = subprocess.Popen(command, cwd=file.parent)
        while not stop.wait(_POLL) and _identity(file) == given:
            process.poll()
        process.terminate()
        try:
            process.wait(_GRACE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _identity(file: Path) -> tuple[int, int] | None:
    try:
        found = file.stat()
    except FileNotFoundError:
        return None
    return found.st_ino, found.st_mtime_ns


if __name__ == "__main__":
    stopped = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopped.set())
    follow(Path(sys.argv[1]), sys.argv[2:], stopped)
