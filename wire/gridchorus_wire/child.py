"""A child process that cannot outlive its parent."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path

from gridchorus_wire.participant import Failure

_START = (
    "import json, os, runpy, sys; sys.path[:0] = json.loads(os.environ.pop('GRIDCHORUS_IMPORT_PATH')); "
    "del sys.argv[0]; runpy.run_module(sys.argv[0], run_name='__main__', alter_sys=True)"
)
"""This does what `python -m` does, with an import path. PYTHONPATH cannot hold a folder with a colon."""


def module_command(arguments: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Returns the command and the environment that run a module, which is the first of `arguments`."""
    # The parent's import path too, so that the child finds any law that the parent did.
    path = json.dumps([str(Path(folder).absolute()) for folder in sys.path])
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "GRIDCHORUS_IMPORT_PATH": path}
    return [sys.executable, "-P", "-c", _START, *arguments], environment


def path_for_child(path: Path) -> str:
    """Returns the path as absolute, unless that is too long. A child starts in our working directory."""
    return str(path.resolve() if len(bytes(path.absolute())) < 1000 else path)


def make_room_for(children: int) -> None:
    """Raises the soft limit on open files, of which each child takes two. On macOS it starts at 256."""
    if sys.platform == "win32":
        return
    import resource

    least = 2 * children + 32
    soft, hard = (
        sys.maxsize if limit == resource.RLIM_INFINITY else limit
        for limit in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    for wanted in (min(least + 1024, hard), least):  # the system may allow less than the hard limit says
        with contextlib.suppress(OSError, ValueError):
            if soft < wanted:
                resource.setrlimit(
                    resource.RLIMIT_NOFILE, (wanted, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
                )
                soft = wanted
    if soft < least:
        raise Failure(
            f"{children} agents need {least} open files, and the system allows {soft}; "
            "raise its hard limit (ulimit -Hn), or use --transport memory"
        )


class Child:
    """Runs a module with a pipe as its input: first its configuration, then its lifeline."""

    def __init__(self, title: str, arguments: Sequence[str]) -> None:
        self.title = title
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `kill`)
        command, environment = module_command(arguments)
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stderr=self._errors,
            bufsize=0,
            env=environment,
            # Ctrl-C is for the parent alone, which ends its children in order.
            process_group=0 if os.name == "posix" else None,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        if sys.platform == "linux":
            # A woken receiver then lets its sender finish the batch, which saves many switches.
            with contextlib.suppress(OSError):
                os.sched_setscheduler(self._process.pid, os.SCHED_BATCH, os.sched_param(0))
        assert self._process.stdin
        self._pipe = self._process.stdin

    def give(self, participant: bytes) -> None:
        def write() -> None:
            left = memoryview(participant + b"\n")
            with contextlib.suppress(OSError, ValueError):  # a child that has died shows in `ended`
                while left:
                    left = left[self._pipe.write(left) :]

        # A configuration may be larger than the pipe, and the child slow to read it.
        threading.Thread(target=write, daemon=True).start()

    def ended(self) -> int | None:
        """Returns the child's exit status, or None while it runs."""
        return self._process.poll()

    def last_error_line(self) -> str:
        self._errors.seek(max(self._errors.seek(0, os.SEEK_END) - 2000, 0))
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        return lines[-1].removeprefix("Error: ") if lines else ""

    def exit_reason(self) -> str:
        status = self._process.returncode
        if status < 0:
            return f"{self.title} was killed by signal {-status}"
        words = self.last_error_line()
        return f"{self.title} exited with status {status}" + (f": {words}" if words else "")

    def stop(self, grace: float) -> None:
        """Closes the lifeline and waits up to `grace` seconds for the child to end by itself."""
        self._pipe.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(grace)

    def kill(self) -> None:
        if self._errors.closed:
            return
        with contextlib.suppress(ProcessLookupError, PermissionError):
            if sys.platform == "win32":
                self._process.kill()
            elif self._process.returncode != 0:
                os.killpg(self._process.pid, signal.SIGKILL)  # the group, for the program of a broker
        self.stop(10)
        self._errors.close()
