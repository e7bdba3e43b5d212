"""Temporary folders that do not pile up, even where their processes are killed."""

import os
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

_PREFIX = "gridchorus-tmp-"
_GRACE = 60.0
"""A folder younger than this many seconds may not have been locked yet."""
_IN_USE: dict[str, int] = {}
"""Each folder in use has the id of the process that made it here, which a fork does not share."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yields a new temporary folder and removes it afterwards, along with those of killed processes."""
    with tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True) as name, ExitStack() as held:
        held.enter_context(_removed_if_terminated(name))
        with suppress(OSError):  # without locks, nothing tells that a folder is abandoned
            held.enter_context(_locked(Path(name)))
            for other in Path(name).parent.glob(f"{_PREFIX}*"):
                with suppress(OSError):
                    found = other.lstat()
                    if found.st_uid == os.getuid() and time.time() > found.st_mtime + _GRACE:
                        with _locked(other):
                            shutil.rmtree(other)
        yield Path(name)


@contextmanager
def _removed_if_terminated(folder: str) -> Iterator[None]:
    """Handles SIGTERM meanwhile, in a script that has no handler and so would end without cleaning up."""
    _IN_USE[folder] = os.getpid()
    _swap_handler(signal.SIG_DFL, _terminate)
    try:
        yield
    finally:
        del _IN_USE[folder]
        if not _IN_USE:
            _swap_handler(_terminate, signal.SIG_DFL)


def _swap_handler(old: Any, new: Any) -> None:
    if signal.getsignal(signal.SIGTERM) == old:
        with suppress(ValueError):  # only the main thread may
            signal.signal(signal.SIGTERM, new)


def _terminate(number: int, frame: object) -> None:
    for folder, maker in list(_IN_USE.items()):
        if maker == os.getpid():
            shutil.rmtree(folder, ignore_errors=True)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Holds a lock that ends with this process. Raises OSError if the folder is locked already."""
    if sys.platform == "win32":
        raise OSError("a folder cannot be locked")
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
