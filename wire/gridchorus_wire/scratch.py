"""Temporary folders that do not pile up, even where their processes are killed."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PREFIX = "gridchorus-tmp-"
_GRACE = 60.0
"""A folder younger than this many seconds may not have been locked yet."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yields a new temporary folder and removes it afterwards, along with those of killed processes."""
    with tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True) as name, ExitStack() as held:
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
