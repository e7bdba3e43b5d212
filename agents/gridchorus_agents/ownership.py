"""Tells the code and objects of a law's author from those of Python, gridchorus and installed libraries."""

import functools
import sys
from collections.abc import Mapping
from typing import Any

from gridchorus_wire.user_code import is_library, packages_with

_OURS = frozenset(f"gridchorus{part}" for part in ("", "_agents", "_broker", "_plant", "_wire"))
_SERVICES = frozenset(("logging", "numba", "typing", "unittest"))
"""The objects of these libraries are known by their identity."""


def own_packages(law: type) -> frozenset[str]:
    """Returns the packages that define a law and its bases. They are its author's even if installed."""
    tops = {kind.__module__.partition(".")[0] for kind in law.__mro__} - _OURS - sys.stdlib_module_names
    return frozenset[str]().union(*map(packages_with, tops))


def is_own(namespace: Mapping[str, Any], packages: frozenset[str]) -> bool:
    """Returns whether the module with these globals is the author's."""
    top, file = namespace.get("__name__", "").partition(".")[0], namespace.get("__file__")
    if top in _OURS or top.startswith("namedtuple_") or (file and file.endswith((".so", ".pyd"))):
        return False
    if top in packages or top == "__main__":
        return True
    return not is_library(file) if file else top not in sys.stdlib_module_names


def needs_no_copy(value: Any) -> bool:
    """Returns whether an object is a library's own, such as a logger or a marker, or is a fixed array."""
    kind = type(value)
    if kind.__module__.partition(".")[0] in _SERVICES or kind.__name__ in ("CDLL", "ReferenceType"):
        return True
    if kind.__module__ == "numpy" and kind.__name__ in ("ndarray", "memmap"):
        return not value.flags.writeable
    return kind.__module__ != "builtins" and id(value) in _globals_of(kind.__module__)


@functools.cache
def _globals_of(module: str) -> dict[int, object]:
    """Returns the globals of a library's module by their ids."""
    found = sys.modules.get(module)
    if found and (is_library(getattr(found, "__file__", None)) or module in sys.builtin_module_names):
        return {id(value): value for value in list(vars(found).values())}
    return {}
