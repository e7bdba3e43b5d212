"""State that belongs to the whole process, so that no agent can be given a copy of it.

Over MQTT each agent has a process, and so its own. In memory a round that changes such state fails.
"""

import dis
import importlib
import io
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from types import CodeType
from typing import Any

from gridchorus_agents.registry import LawError

_IMPORT = dis.opmap["IMPORT_NAME"]
_HOLDERS = ("SimpleQueue", "_local", "ContextVar")
"""Objects of these types exist to hold state, and can be neither copied nor compared."""


# The generators' own `getstate` would double the time of a tick, so their memory is read as it is.


def _python_generator() -> object:
    import ctypes
    import random

    start = object.__basicsize__
    return ctypes.string_at(id(random._inst) + start, random.Random.__mro__[1].__basicsize__ - start)


def _numpy_generator() -> object:
    import ctypes

    generator = (
        sys.modules.get("numpy.random") or importlib.import_module("numpy.random")
    ).get_bit_generator()
    if type(generator).__name__ != "MT19937":
        return repr(generator.state)
    return ctypes.string_at(generator.ctypes.state_address, 4 * (624 + 1))  # its words, and its position


_GENERATORS = {
    "the global generator of `random` (use `random.Random(seed)`)": _python_generator,
    "the global generator of `numpy.random` (use `default_rng(seed)`)": _numpy_generator,
}


def _items(value: object) -> Iterable[object]:
    if isinstance(value, dict):
        return value.values()
    return value if isinstance(value, list | set | deque) else [value]


class ProcessState:
    """The parts of the process's state that some code may change. Only those are worth a look each round."""

    def __init__(self, parts: Iterable["ProcessState"] = ()) -> None:
        self.readers: dict[str, Callable[[], object]] = {}
        """Each function returns a value that differs once the state that its key names has changed."""
        for part in parts:
            self.readers |= part.readers

    def read(self, code: CodeType) -> set[str]:
        """Returns the names that the code uses, and notes what they may lead to."""
        names = set(code.co_names)
        # A module that is imported later is not known yet.
        self.meet(names | {"random"} if _IMPORT in code.co_code[::2] else names)
        return names.union(*(self.read(inner) for inner in code.co_consts if isinstance(inner, CodeType)))

    def meet(self, names: Iterable[str]) -> None:
        """Notes that the code uses these names."""
        for name in names:
            if name in ("random", "rvs"):
                self.readers |= _GENERATORS
            elif name == "environ":
                self.readers["`os.environ`"] = lambda: dict(vars(os.environ)["_data"])

    def share(self, name: str, value: Any, own: bool) -> None:
        """Notes an object that cannot be copied. A lock, a stream or a compiled function does no harm."""
        kind = type(value).__name__
        if kind == "Connection" and hasattr(value, "total_changes"):
            self.readers[f"the database `{name}`"] = lambda: value.total_changes
        elif own or kind in _HOLDERS or (isinstance(value, Iterator) and not isinstance(value, io.IOBase)):
            self.readers[f"`{name}`, a {kind} that cannot be copied"] = object

    def watch(self, name: str, kind: type, *namespaces: dict[str, Any]) -> None:
        """Notes a global that is used by a class which cannot be copied."""

        def read() -> object:
            values = (namespace.get(name) for namespace in namespaces)
            return [
                [(id(item), [item]) for item in _items(value)] for value in values
            ]  # kept, so ids stay apart

        self.readers[f"`{name}`, which a method of {kind.__name__} uses"] = read

    def look(self) -> list[object]:
        return [read() for read in self.readers.values()]

    def check(self, before: list[object], tick: int) -> None:
        """Raises LawError if anything has changed since `look` gave `before`."""
        for (name, read), earlier in zip(self.readers.items(), before, strict=True):
            if read() != earlier:
                raise LawError(
                    f"tick {tick}: a law keeps state in {name}. In memory all agents share that, and over "
                    "MQTT they do not. Make it in the law's __init__, and keep it on self"
                )

    def __deepcopy__(self, memo: dict[int, Any]) -> "ProcessState":
        return self
