"""Runs the tasks of a study on this machine, in a process for each core."""

import multiprocessing
import os
import shutil
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import wait
from types import ModuleType
from typing import Any

from gridchorus._studies.tasks import Outcome, Task
from gridchorus_wire.participant import Failure
from gridchorus_wire.scratch import scratch_folder

DIED = "the worker that ran it died; try it with `gridchorus run`"


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalWorkers:
    """A pool whose workers start when there is work for them, and are replaced if they die or hang."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._processes: dict[Any, Any] = {}
        """Holds each worker's process under the pipe that leads to it."""
        self._held = ExitStack()
        self._scratch = str(self._held.enter_context(scratch_folder()))

    def results(self, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Outcome | str]]:
        """Yields the name of each task as it finishes, with its outcome or the reason that it has none."""
        waiting, busy = list(tasks)[::-1], dict[Any, str]()
        while waiting or busy:
            while len(self._processes) < min(self._count, len(busy) + len(waiting)):
                self._start()
            for pipe in [pipe for pipe in self._processes if pipe not in busy][: len(waiting)]:
                busy[pipe] = waiting.pop()
                with suppress(OSError):  # reading will tell
                    pipe.send(tasks[busy[pipe]])
            # Each worker keeps its own deadline, so this wait has one too.
            ready: list[Any] = wait(busy)
            for pipe in ready:
                try:
                    outcome = pipe.recv()
                except (EOFError, OSError):
                    outcome = DIED
                if isinstance(outcome, str):
                    self._stop(pipe)
                yield busy.pop(pipe), outcome

    def close(self) -> None:
        for pipe in list(self._processes):
            self._stop(pipe)
        self._held.close()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self._scratch), daemon=True)
        with _interrupts_held(), _main_hidden():
            process.start()
            self._processes[ours] = process
        theirs.close()

    def _stop(self, pipe: Any) -> None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keeps a new worker from running the user's script again, as `spawn` would have it do."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _serve(pipe: Any, scratch: str) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        shutil.rmtree(scratch, ignore_errors=True)  # a parent that was killed could not
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    os.dup2(2, 1)  # what a law prints must not end up in a command's JSON
    from gridchorus._studies.worker import perform

    with suppress(EOFError, BrokenPipeError):
        while task := pipe.recv():
            try:
                outcome: Outcome | str = perform(task, scratch)
            except Exception as error:
                outcome = str(error) if isinstance(error, Failure) else repr(error)
            pipe.send(outcome)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Hides Ctrl-C from the workers that start meanwhile, so that the client ends them in order."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # if it started later, it would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
