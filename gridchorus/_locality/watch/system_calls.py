"""Watches a process's system calls on Linux, as seccomp_unotify(2) describes. It needs no privilege.

The process forks. The child goes on under a filter that holds each call of interest until the parent has
logged it.
"""

import contextlib
import ctypes
import errno
import os
import platform
import re
import select
import signal
import socket
import struct
import sys
import time
from collections.abc import Collection

from gridchorus._locality.watch.call_table import ARCHITECTURES, Call, calls_on, touch_of
from gridchorus._locality.watch.imports import ImportPause
from gridchorus._locality.watch.log import SOCKET, STARTED, WROTE, Log

_LINGER = 10.0
"""A process that uses a socket or starts another may wait for ever, so it gets only this many seconds."""

# From linux/prctl.h, linux/bpf_common.h and linux/seccomp.h.
_NO_NEW_PRIVS, _SET_MODE_FILTER, _NEW_LISTENER, _CONTINUE = 38, 1, 8, 1
_LOAD, _IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_ALLOW, _NOTIFY = 0x7FFF0000, 0x7FC00000
_RECEIVE, _SEND = 0xC0502100, 0xC0182101
_NOTIFICATION, _RESPONSE = struct.Struct("QIIiIQ6Q"), struct.Struct("QqiI")


def start(log: Log, pause: ImportPause, hidden: Collection[str]) -> bool:
    """Returns whether the calls can be watched. If they can, it returns in a child process only."""
    version = [int(part) for part in re.findall(r"\d+", platform.release())[:2]]
    known = sys.platform == "linux" and platform.machine() in ARCHITECTURES and sys.maxsize > 2**32
    if not known or version < [5, 5]:
        return False
    calls = calls_on(platform.machine())
    ours, theirs = socket.socketpair()
    with ours, theirs:
        if not (child := os.fork()):
            if (listener := _install_filter(calls)) < 0:
                os._exit(0)
            socket.send_fds(theirs, [b"."], [listener])
            os.close(listener)
            return True
        theirs.close()
        listeners = socket.recv_fds(ours, 1, 1)[1]
    if not listeners:
        os.waitpid(child, 0)
        return False
    status = _supervise(child, listeners[0], calls, log, pause, hidden)
    if status < 0:
        print(f"it was killed by signal {-status}", file=sys.stderr, flush=True)
    os._exit(abs(status))


def _install_filter(numbers: Collection[int]) -> int:
    """Returns the file descriptor on which the calls with these numbers are announced, or -1."""
    program = [(_LOAD, 0, 0, 0)]
    program += [(_IF_EQUAL, len(numbers) - n, 0, number) for n, number in enumerate(numbers)]
    program += [(_RETURN, 0, 0, _ALLOW), (_RETURN, 0, 0, _NOTIFY)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in program))
    libc, long = ctypes.CDLL(None), ctypes.c_long
    libc.prctl(*map(long, (_NO_NEW_PRIVS, 1, 0, 0, 0)))
    arguments = map(long, (ARCHITECTURES[platform.machine()], _SET_MODE_FILTER, _NEW_LISTENER))
    return int(libc.syscall(*arguments, struct.pack("HP", len(program), ctypes.addressof(code))))


def _supervise(
    child: int, listener: int, calls: dict[int, Call], log: Log, pause: ImportPause, hidden: Collection[str]
) -> int:
    """Logs and answers each call until the child has ended, and returns its exit status."""
    import fcntl

    poll, deadline = select.poll(), float("inf")
    poll.register(listener, select.POLLIN)
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        if time.monotonic() > deadline:
            os.kill(child, signal.SIGKILL)
        if not any(events & select.POLLIN for _, events in poll.poll(20)):
            continue
        try:
            notification = fcntl.ioctl(listener, _RECEIVE, bytes(_NOTIFICATION.size))
        except OSError:  # a signal has interrupted the call
            continue
        key, thread, _, number, _, _, *arguments = _NOTIFICATION.unpack(notification)
        answer = _RESPONSE.pack(key, 0, 0, _CONTINUE)
        if touch := touch_of(calls[number], arguments, child, thread, pause.covers(thread)):
            log.add(touch)
            if touch.action in (SOCKET, STARTED):
                deadline = min(deadline, time.monotonic() + _LINGER)
            if hidden and (touch.action == WROTE or touch.target in hidden):
                answer = _RESPONSE.pack(key, 0, -errno.ENOENT, 0)
        with contextlib.suppress(OSError):
            fcntl.ioctl(listener, _SEND, answer)
    return os.waitstatus_to_exitcode(ended[1])
