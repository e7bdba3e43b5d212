"""Reads and sets the floats in any object, so that a law's state can be handled without knowing the law.

A float is named by the attributes, keys and indices that lead to it, joined by dots.
"""

import copy
import io
import math
import pickle
from collections import deque
from collections.abc import Mapping
from enum import Enum
from functools import cached_property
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


def differences(one: Any, other: Any) -> set[str]:
    """Returns the attributes in which two laws differ, even in a closure or a cached property."""
    members = (member for kind in type(one).__mro__ for member in vars(kind).items())
    lazy = {name for name, member in members if isinstance(member, cached_property)}
    names = lazy | {name for law in (one, other) for name, _ in _members(law)}
    return {name for name in names if _contents(one, name) != _contents(other, name)}


def _contents(law: Any, name: str) -> object:
    """Returns a value that is equal for equal attributes, and tells unequal ones apart."""

    class Describer(pickle.Pickler):
        def persistent_id(self, item: Any) -> Any:
            if isinstance(item, type | ModuleType | str):
                return repr(item)
            return "the law" if item is law else None

        def reducer_override(self, item: Any) -> Any:
            if not isinstance(item, FunctionType):
                return NotImplemented
            cells = [cell.cell_contents for cell in item.__closure__ or ()]
            return list, (), None, iter([item.__qualname__, item.__defaults__, item.__kwdefaults__, *cells])

    try:
        Describer(written := io.BytesIO()).dump(getattr(law, name))
    except Exception:  # it holds something like a lock, which pickle refuses
        return floats(getattr(law, "__dict__", {}).get(name))
    return written.getvalue()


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
