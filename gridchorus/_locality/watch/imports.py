"""Tells the work of Python's import system, and of installed libraries as they load, from a law's own."""

import functools
import mmap
import sys
import threading
from collections.abc import Callable
from importlib.machinery import ExtensionFileLoader, ModuleSpec, SourceFileLoader
from typing import Any

from gridchorus_wire.user_code import is_library, packages_with


class ImportPause:
    """An import hook that marks a thread while it searches for a module or loads a library.

    Libraries probe the machine as they load, with temporary files, sockets and child processes.
    """

    def __init__(self, law: str) -> None:
        self._own = packages_with(law)
        self._thread = memoryview(mmap.mmap(-1, 8)).cast("q")  # shared with the watching process

    def covers(self, thread: int) -> bool:
        """Returns whether the thread with this native id is importing."""
        return self._thread[0] == thread

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        others = (finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec"))
        found = (self._paused(finder.find_spec)(name, path, target) for finder in others)
        spec: ModuleSpec | None = next(filter(None, found), None)
        if spec and isinstance(spec.loader, SourceFileLoader | ExtensionFileLoader):  # noqa: SIM102
            if is_library(spec.origin) and name.partition(".")[0] not in self._own:
                for step in ("create_module", "exec_module"):
                    setattr(spec.loader, step, self._paused(getattr(spec.loader, step)))
        return spec

    def _paused(self, function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            thread = threading.get_native_id()
            outermost, self._thread[0] = not self.covers(thread), thread
            try:
                return function(*arguments)
            finally:
                if outermost:
                    self._thread[0] = 0

        return call
