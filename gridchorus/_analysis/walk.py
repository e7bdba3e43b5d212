"""Finds the floats in any object, so that a law's state can be read and set without knowing the law."""

import copy
from collections import deque
from collections.abc import Callable
from enum import Enum
from types import FunctionType, ModuleType
from typing import Any

import msgspec
import numpy as np

Path = tuple[Any, ...]
_ATOMS = (int, str, bytes, type(None), type, Enum, FunctionType, ModuleType, np.integer, np.bool_)
_GIVEN = ("settings", "site")


def rebuilt(root: Any, change: Callable[[Path, float], float]) -> Any:
    """A copy of `root` with each float replaced by `change(path, value)`, in an order that repeats.

    The two parts of a complex number have paths that end in 0j and 1j.
    """
    seen: dict[int, Any] = {}

    def visit(item: Any, path: Path) -> Any:
        if isinstance(item, float | np.floating):
            return change(path, float(item))
        if isinstance(item, _ATOMS):
            return item
        if isinstance(item, complex | np.complexfloating):
            return complex(change((*path, 0j), float(item.real)), change((*path, 1j), float(item.imag)))
        if id(item) not in seen:
            seen[id(item)] = container(item, path)
        return seen[id(item)]

    def container(item: Any, path: Path) -> Any:
        if isinstance(item, dict):
            new = copy.copy(item)
            for key, value in item.items():
                new[key] = visit(value, (*path, key))
            return new
        if isinstance(item, np.ndarray):
            if item.dtype.kind not in "fc":
                return item.copy()
            return np.array(container(item.ravel().tolist(), path), item.dtype).reshape(item.shape)
        if isinstance(item, list | tuple | deque):
            values = [visit(value, (*path, n)) for n, value in enumerate(item)]
            if isinstance(item, deque):
                return deque(values, item.maxlen)
            return getattr(item, "_make", type(item))(values)
        if isinstance(item, msgspec.Struct):
            fields = {key: visit(getattr(item, key), (*path, key)) for key in item.__struct_fields__}
            return msgspec.structs.replace(item, **fields)
        slots = [key for kind in type(item).__mro__ for key in vars(kind).get("__slots__", ())]
        keys = [key for key in (*getattr(item, "__dict__", ()), *slots) if not key.startswith("__")]
        # Known before its attributes are visited, since they may refer back to it.
        new = seen[id(item)] = copy.copy(item)
        for key in keys:
            if key not in _GIVEN and hasattr(item, key):
                object.__setattr__(new, key, visit(getattr(item, key), (*path, key)))
        return new

    return visit(root, ())


def floats(root: Any) -> dict[Path, float]:
    found: dict[Path, float] = {}
    rebuilt(root, found.setdefault)
    return found
