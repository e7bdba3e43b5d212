"""Copies a function with all that it can reach, and hashes the copy.

numba compiles globals, closures and defaults in as constants, but its cache watches one file only.
The compiler is therefore given the copy and nothing else, and the hash names the entry in the cache.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator, Mapping
from enum import Enum, EnumMeta
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

# These let LLVM drop the zero terms of a real times a complex number, and fuse products into sums.
OPTIONS = {"error_model": "numpy", "fastmath": {"nnan", "nsz", "contract"}}
_INLINED = {
    "nopython": True,
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    **OPTIONS,
}
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names} - {"__main__"}
"""numba has its own code for the functions of these, which it finds by their identity."""


def is_shipped(function: Any) -> bool:
    return (getattr(function, "__module__", None) or "").startswith("gridchorus_plant.")


def _is_library(value: Any) -> bool:
    module = getattr(value, "__module__", None) or ""
    found = getattr(sys.modules.get(module), getattr(value, "__name__", ""), None)
    return module.partition(".")[0] in _LIBRARIES and found is value


class Snapshot:
    """`function` is the copy to compile, and `digest` is the hash of all that went into it."""

    def __init__(self, function: Any, names: Mapping[str, Any], salt: bytes) -> None:
        """`names` take the place of globals in the plant's own functions. `salt` goes into the hash."""
        self._names, self._hash = names, hashlib.sha256(salt)
        self._copies: dict[Any, tuple[FunctionType, Any]] = {}
        self.unhashed: list[Any] = []
        """These values cannot be looked into, so their code is valid only as long as they live."""
        self._function(function)
        self.function, self.digest = self._copies[function][0], self._hash.hexdigest()[:16]

    def _add(self, *facts: Any) -> None:
        self._hash.update(repr(facts).encode())

    def _function(self, original: Any) -> Any:
        """Returns the compiled copy of a function. One that the user has compiled keeps its options."""
        if original in self._copies:
            self._add("again", list(self._copies).index(original))
            return self._copies[original][1]
        function, options = original, _INLINED
        signatures: list[Any] = []
        if is_jitted(original):
            function, options = original.py_func, {**original.targetoptions, "locals": original.locals}
            signatures = [] if original._can_compile else original.nopython_signatures
        self._add(signatures, {key: sorted(v) if isinstance(v, set) else v for key, v in options.items()})
        codes, shipped = list(_nested(function.__code__)), is_shipped(function)
        # numba imports the function's module when it reads the cache, and a user's may have moved by then.
        scope = {"__name__": function.__module__ if shipped else __name__}
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, scope, function.__name__, None, cells)
        self._copies[original] = copy, numba.jit(**options)(copy)  # for a call that it makes to itself

        for code in codes:
            constants = [None if isinstance(value, CodeType) else value for value in code.co_consts]
            self._add(code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames, code.co_argcount)
            self._value(tuple(constants), [])
        steps = [step for code in codes for step in dis.get_instructions(code)]
        attributes = sorted({name for code in codes for name in code.co_names})
        for name in sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"}):
            if name in function.__globals__:
                self._add(name)
                source = self._names if shipped and name in self._names else function.__globals__
                scope[name] = self._value(source[name], attributes)
        for cell, old in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self._value(old.cell_contents, attributes)
        copy.__defaults__ = self._value(function.__defaults__, attributes)
        keywords = self._value(tuple((function.__kwdefaults__ or {}).items()), attributes)
        copy.__kwdefaults__ = dict(keywords) or None
        # Symbols are named after functions, and different code from two cache entries must not share one.
        copy.__qualname__ = f"{copy.__name__}_{self._hash.hexdigest()[:16]}"
        if signatures or copy.__defaults__ or keywords:  # numba reads these when it wraps a function
            self._copies[original] = copy, numba.jit(signatures or None, **options)(copy)
        return self._copies[original][1]

    def _value(self, value: Any, attributes: list[str], within: tuple[Any, ...] = ()) -> Any:
        """Returns the copy of a value. A module or class keeps only the `attributes` that the code names."""
        self._add(type(value).__name__)
        if isinstance(value, Enum | EnumMeta):
            members: Any = value if isinstance(value, EnumMeta) else type(value)
            self._add(getattr(value, "_name_", None))
            self._value(tuple((name, one.value) for name, one in members.__members__.items()), [])
        elif isinstance(value, np.ndarray | np.generic):
            self._add(value.dtype, value.shape, value.tobytes())
            return value.copy("K")
        elif value is None or isinstance(value, int | float | complex | str | bytes | np.dtype | np.ufunc):
            self._add(value)
        elif isinstance(value, frozenset):
            self._add(sorted(map(repr, value)))
        elif isinstance(value, tuple):
            self._add(len(value), getattr(value, "_fields", None))
            return tuple.__new__(type(value), [self._value(one, attributes, within) for one in value])
        elif _is_library(value):
            self._add(value.__module__, value.__name__)
        elif isinstance(value, FunctionType) or is_jitted(value):
            return self._function(value)
        elif isinstance(value, type) and issubclass(value, tuple):
            self._value((getattr(value, "_fields", None), getattr(value.__new__, "__defaults__", None)), [])
        elif isinstance(value, ModuleType) or (type(value) is type and not issubclass(value, Exception)):
            return self._namespace(value, attributes, within)
        elif is_shipped(value) and hasattr(value, "__name__"):  # an intrinsic, whose file is in the salt
            self._add(value.__name__)
        else:
            self.unhashed.append(value)
        return value

    def _namespace(self, value: Any, attributes: list[str], within: tuple[Any, ...]) -> Any:
        library = isinstance(value, ModuleType) and value.__name__.partition(".")[0] in _LIBRARIES
        copy = ModuleType(value.__name__)
        # A library is not asked for what it lacks, as it may import lazily or warn.
        found = [name for name in attributes if (name in vars(value) if library else hasattr(value, name))]
        for name in () if value in within else found:
            self._add(name)
            setattr(copy, name, self._value(getattr(value, name), attributes, (*within, value)))
        self._add("end", library and value.__name__)
        return value if library else copy


def _nested(code: CodeType) -> Iterator[CodeType]:
    """Yields the code, and that of each function defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
