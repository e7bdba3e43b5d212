"""`python -I -S keeper.py LIFELINE STATUS COMMAND...` runs a program and ends all that it starts.

LIFELINE and STATUS are the descriptors of two pipes. The keeper writes the program's exit status to STATUS.
It kills every descendant when the program ends or LIFELINE closes, which happens however the agent ends.
It must start quickly, so it imports little.
"""

import os
import select
import signal
import sys

_GRACE = 0.2
"""A program has this many seconds to end by itself after its input has closed."""
_SET_PDEATHSIG, _SET_CHILD_SUBREAPER = 1, 36


def keep(lifeline: int, status: int, command: list[str]) -> None:
    _prctl(_SET_CHILD_SUBREAPER, 1)  # orphans become our children, even those that leave the session
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    for pipe in (lifeline, status):
        os.set_inheritable(pipe, False)
    agent, program = os.getppid(), os.fork()
    if not program:
        _become(command, status)
    os.closerange(0, 3)
    poll = select.poll()  # select cannot take descriptors above 1023
    for pipe in (lifeline, woken):
        poll.register(pipe, select.POLLIN)
    try:
        # A fork of the agent would hold the lifeline open, so the parent is watched too.
        while (code := _reap(program)) is None and os.getppid() == agent:
            ready = dict(poll.poll(1000))
            if lifeline in ready:
                poll.unregister(lifeline)
                poll.poll(1000 * _GRACE)
                return
            if ready and set(os.read(woken, 4096)) != {signal.SIGCHLD}:
                return
        os.write(status, f"{code}\n".encode())
    finally:
        _kill_descendants()
        os.killpg(0, signal.SIGKILL)  # all that other systems than Linux offer


def _become(command: list[str], status: int) -> None:
    try:
        _prctl(_SET_PDEATHSIG, signal.SIGKILL)
        for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these, which would be inherited
            signal.signal(number, signal.SIG_DFL)
        os.execvp(command[0], command)
    except OSError as error:
        os.write(status, f"{error.strerror}\n".encode())
    finally:
        os._exit(127)


def _reap(program: int) -> int | None:
    """Collects the children that have ended, and returns the program's exit status if it is among them."""
    while (ended := os.waitpid(-1, os.WNOHANG))[0]:
        if ended[0] == program:
            return os.waitstatus_to_exitcode(ended[1])
    return None


def _kill_descendants() -> None:
    """Kills our children, which makes theirs ours, until there are none."""
    try:
        while sys.platform == "linux":
            if not os.waitpid(-1, os.WNOHANG)[0]:
                for child in filter(_is_child, os.listdir("/proc")):  # noqa: PTH208
                    os.kill(int(child), signal.SIGKILL)
                os.wait()
    except ChildProcessError:
        return


def _is_child(pid: str) -> bool:
    try:
        with open(f"/proc/{pid}/stat", "rb") as stat:  # noqa: PTH123
            return pid.isdigit() and int(stat.read().rpartition(b")")[2].split()[1]) == os.getpid()
    except (OSError, IndexError):
        return False


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


if __name__ == "__main__":
    keep(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
