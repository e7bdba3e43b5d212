"""Watches a process through Python's audit hooks. Compiled code can go round them."""

import errno
import os
import sys
import threading
from collections.abc import Callable, Collection
from typing import Any

from gridchorus._locality.watch.imports import ImportPause
from gridchorus._locality.watch.log import (
    LOCKED,
    LOOKED,
    MEMORY,
    PYTHON_ONLY,
    READ,
    SOCKET,
    STARTED,
    WROTE,
    Log,
    Touch,
    opening,
)

_CHANGES = ("chmod", "chown", "mkdir", "remove", "rename", "rmdir", "setxattr", "truncate", "utime")
_ON_PATH = {
    **{f"os.{name}": WROTE for name in _CHANGES},
    **dict.fromkeys(("os.listdir", "os.scandir", "sqlite3.connect"), READ),
    **dict.fromkeys(("os.getxattr", "os.listxattr", "gridchorus.lookup"), LOOKED),
}
_STARTS = ("subprocess.Popen", "os.system", "os.exec", "os.fork", "os.posix_spawn", "_winapi.CreateProcess")


def start(log: Log, pause: ImportPause, hidden: Collection[str]) -> None:
    """Logs this process's touches until it ends."""
    busy = threading.local()

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if getattr(busy, "now", False) or pause.covers(threading.get_native_id()):
            return
        busy.now = True
        try:
            touch = _touch(event, arguments)
        finally:
            busy.now = False
        if touch:
            log.add(touch)
            if hidden and (touch.action == WROTE or touch.target in hidden):
                raise OSError(errno.ENOENT, os.strerror(errno.ENOENT))

    log.add(Touch(PYTHON_ONLY))
    for name in ("stat", "lstat", "access", "readlink"):  # Python has no audit event for these
        setattr(os, name, _audited(getattr(os, name)))
    sys.addaudithook(hook)


def _audited(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(path: Any, *arguments: Any, **options: Any) -> Any:
        sys.audit("gridchorus.lookup", path)
        return function(path, *arguments, **options)

    return call


def _touch(event: str, arguments: tuple[Any, ...]) -> Touch | None:
    if event == "open" or event in _ON_PATH:
        if isinstance(arguments[0], int):
            return None
        path = os.path.realpath(os.fsdecode(arguments[0] or "."))
        return opening(path, arguments[2]) if event == "open" else Touch(_ON_PATH[event], path)
    if event in ("os.link", "os.symlink"):
        return Touch(WROTE, os.path.realpath(os.fsdecode(arguments[1])))
    if event in ("socket.bind", "socket.connect", "socket.sendto", "socket.sendmsg"):
        return Touch(SOCKET, f"at {arguments[1]}")
    if event == "mmap.__new__" and arguments[2] in (0, 2) and (arguments[0] != -1 or os.name == "nt"):
        return Touch(MEMORY, "a writable mapping")  # the access is ACCESS_DEFAULT or ACCESS_WRITE
    if event in ("fcntl.flock", "fcntl.lockf", "msvcrt.locking"):
        return Touch(LOCKED, "a file")
    return Touch(STARTED, f"with {event}") if event in _STARTS else None
