"""Reads and sets the floats in any object, so that a law's state can be handled without knowing the law.

A float is named by the attributes, keys and indices that lead to it, joined by dots.
"""

import copy
import math
from collections import deque
from collections.abc import Mapping
from enum import Enum
from numbers import Integral, Real
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from gridchorus_wire.messages import Message

T = TypeVar("T")
_ATOMS = (int, str, bytes, type(None), type, Enum, FunctionType, BuiltinFunctionType, ModuleType)
_GIVEN = ("settings", "site")


def floats(root: Any) -> dict[str, float]:
    """Returns all finite floats by name, except those under `settings` and `site`."""
    found: dict[str, float] = {}
    seen = set()

    def visit(item: Any, name: str) -> None:
        if type(item) is float or _is_float(item):
            if math.isfinite(item):
                found[name[1:]] = float(item)
        elif not isinstance(item, _ATOMS) and (isinstance(item, complex) or id(item) not in seen):
            seen.add(id(item))
            for key, value in _members(item):
                visit(value, f"{name}.{key}")

    visit(root, "")
    return found


def with_floats(root: T, values: Mapping[str, float]) -> T:
    """Returns an independent copy, in which the floats named in `values` are replaced."""
    copies: dict[int, Any] = {}

    def visit(item: Any, name: str) -> Any:
        if type(item) is float or _is_float(item):
            return values.get(name[1:], item)
        if isinstance(item, _ATOMS):
            return item
        if isinstance(item, complex):
            return complex(visit(item.real, f"{name}.real"), visit(item.imag, f"{name}.imag"))
        if id(item) in copies:
            return copies[id(item)]
        if isinstance(item, MethodType):
            return MethodType(item.__func__, visit(item.__self__, name))
        members = _members(item)
        if isinstance(item, tuple | Struct):
            new: Any = {key: visit(value, f"{name}.{key}") for key, value in members}
            make = getattr(item, "_make", type(item))
            copies[id(item)] = replace(item, **new) if isinstance(item, Struct) else make(new.values())
            return copies[id(item)]
        # Known before its members are visited, since they may refer back to it.
        new = copies[id(item)] = copy.copy(item)
        target = new.flat if hasattr(new, "dtype") else new
        indexed = target is not new or isinstance(new, dict | list | deque)
        for key, value in members:
            if indexed:
                target[key] = visit(value, f"{name}.{key}")
            else:
                object.__setattr__(new, key, visit(value, f"{name}.{key}"))
        return new

    return visit(root, "")  # type: ignore[no-any-return]


def _is_float(item: Any) -> bool:
    # The second test is for numpy's short floats, and is slow.
    return isinstance(item, float) or (
        hasattr(item, "dtype") and isinstance(item, Real) and not isinstance(item, Integral)
    )


def _members(item: Any) -> list[tuple[Any, Any]]:
    if isinstance(item, dict):
        return list(item.items())
    if isinstance(item, Message):  # its tick may be a fraction, but is no state
        return [("values", item.values)]
    if isinstance(item, list | tuple | deque):
        return list(enumerate(item))
    if isinstance(item, complex):
        return [("real", item.real), ("imag", item.imag)]
    if hasattr(item, "dtype"):  # a numpy array, known without importing numpy
        return list(enumerate(item.ravel().tolist())) if item.dtype.kind in "fc" else []
    if isinstance(item, MethodType):
        return []
    keys = getattr(item, "__struct_fields__", None) or [
        *getattr(item, "__dict__", ()),
        *(key for kind in type(item).__mro__ for key in vars(kind).get("__slots__", ())),
    ]
    return [
        (key, getattr(item, key))
        for key in keys
        if key not in _GIVEN and key[:2] != "__" and hasattr(item, key)
    ]
