"""Logs what a process touches outside itself: files, sockets, shared memory and other processes.

On Linux every system call is seen, whichever language made it. Elsewhere only Python's own calls are.
"""

import sys
from collections.abc import Collection
from pathlib import Path

from gridchorus._locality.watch import python_calls, system_calls
from gridchorus._locality.watch.imports import ImportPause
from gridchorus._locality.watch.log import Log


def watch(file: Path, law: str, hidden: Collection[str] = ()) -> None:
    """Logs to `file` all that this process touches from now on. It must not have started a thread yet.

    `law` is the module that defines the law. The files in `hidden` appear not to exist.
    """
    sys.dont_write_bytecode = True
    log, pause = Log(file), ImportPause(law)
    if not system_calls.start(log, pause, hidden):
        python_calls.start(log, pause, hidden)
    sys.meta_path.insert(0, pause)
