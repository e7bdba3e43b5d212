"""Compiles the kernel, and a copy of its device loop for each layout, and says so when it does."""

import os
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TextIO
from weakref import WeakKeyDictionary

import numba
import numpy as np
from numba.core import errors, event
from numba.core.compiler_lock import global_compiler_lock

from gridchorus_plant.solver import intrinsics, kernel, stepping
from gridchorus_plant.solver.layout import Layout
from gridchorus_plant.solver.snapshot import OPTIONS, Snapshot, is_shipped
from gridchorus_wire.participant import Failure

_COMPILED: dict[object, tuple[Any, Snapshot]] = {}
"""Nothing is ever removed, since the kernel calls compiled code by its address."""
_SHIPPED: dict[object, int] = {}
_ADDRESSES: WeakKeyDictionary[Layout, int] = WeakKeyDictionary()
"""A run has its own layouts, so it keeps its code even if a notebook changes a constant meanwhile."""


class _Announcer(event.Listener):  # type: ignore[misc]
    stream: TextIO | None = None
    often = "once for each kind of device or control"

    def on_start(self, started: Any) -> None:
        if self.stream:
            print(f"Compiling the plant: a few seconds, {self.often}.", file=self.stream, flush=True)
        self.stream = None

    def on_end(self, ended: Any) -> None:
        pass


_announcer = _Announcer()


def load_kernel(stream: TextIO) -> None:
    """Loads what every run needs. If this or a later step has to compile, that is said on `stream`."""
    _announcer.stream = stream
    integrator()


@cache
def integrator() -> Any:
    """Returns `stepping.advance`, compiled."""

    def array(kind: Any, axes: int = 1) -> Any:
        return numba.types.Array(numba.from_dtype(np.dtype(kind)), axes, "C")

    arrays = [array(float), array(float), array(kernel.GROUP)]
    arrays += [array(kind, 2) for kind in (complex, kernel.FACTOR, complex)]
    arrays += map(array, (complex, stepping.TRIP, stepping.WATCH, np.int64, stepping.CONTROL))
    compiled = _compile(numba.njit, numba.int64(*arrays, numba.float64, numba.int64), stepping.advance, {})
    # The one overload is called directly: working out the types of record arrays would slow a tick.
    return compiled.get_overload(compiled.signatures[0])


def phase_address(layout: Layout) -> int:
    """Returns the address of `kernel.run_phase`, compiled with this layout's sizes and functions."""
    if layout not in _ADDRESSES:
        _ADDRESSES[layout] = _compile_phase(layout)
    return _ADDRESSES[layout]


def _compile_phase(layout: Layout) -> int:
    functions = {}
    if dynamics := layout.dynamics:
        functions = {name: getattr(dynamics, name) for name in ("equations", "meter", "limit", "refine")}
        functions["primary_control"] = dynamics.control and dynamics.control.equations
    names = {
        "RECORD": layout.record,
        "COEFFICIENTS": layout.coefficients,
        "STATES": len(layout.fast),
        "TERMINALS": len(layout.terminals),
        "SLOW": len(layout.slow),
        "OWN_FRAME": "angle" in layout.slow,
        **{name: function for name, function in functions.items() if function},
    }
    if (key := tuple(names.items())) in _SHIPPED:
        return _SHIPPED[key]
    try:
        address = int(_compile(numba.cfunc, kernel.PHASE_SIGNATURE, kernel.run_phase, names).address)
    except (errors.NumbaError, errors.UnsupportedBytecodeError) as error:
        if not (dynamics and dynamics.control):
            raise
        raise Failure(
            f"{type(dynamics.control).__name__}.equations cannot be compiled: {_cause(error)}"
        ) from None
    if all(map(is_shipped, filter(None, functions.values()))):  # a user's code may change at any time
        _SHIPPED[key] = address
    return address


def _cause(error: Exception) -> str:
    """Summarises a numba error as its first line and the user's line."""
    lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()]
    told = [line for line in lines if line and not line.startswith("Failed in")]
    place = next((line for line in told if line.startswith('File "')), "")
    return f"{told[0][:200]} {place.rstrip(':')}; use plain arithmetic and the module math"


def _compile(compiler: Any, signature: Any, function: Callable[..., Any], names: Mapping[str, Any]) -> Any:
    settings = {name: value for name, value in os.environ.items() if re.match("NUMBA_(?!CACHE_DIR)", name)}
    salt = f"{np.__version__} {sorted(settings.items())!a}".encode() + Path(intrinsics.__file__).read_bytes()
    with global_compiler_lock, event.install_listener("numba:compile", _announcer), _without_blas():
        snapshot = Snapshot(function, names, salt)
        key = snapshot.digest, *map(id, snapshot.unhashed)
        if key not in _COMPILED and not snapshot.unhashed:
            with suppress(RuntimeError):  # neither the package's folder nor the user's cache can be written
                _COMPILED[key] = compiler(signature, cache=True, **OPTIONS)(snapshot.function), snapshot
        if key not in _COMPILED:
            _announcer.often = "each time, " + (
                f"as a {type(snapshot.unhashed[0]).__name__} cannot be cached"
                if snapshot.unhashed
                else "until NUMBA_CACHE_DIR names a writable folder"
            )
            _COMPILED[key] = compiler(signature, **OPTIONS)(snapshot.function), snapshot
    return _COMPILED[key][0]


@contextmanager
def _without_blas() -> Iterator[None]:
    """Hides scipy's BLAS, which numba imports only to see if it is there, at a third of the plant's start.

    That is done once, and only if there is no other thread, which might need it meanwhile.
    """
    modules: dict[str, Any] = sys.modules
    hidden = not _COMPILED and threading.active_count() == 1 and "scipy.linalg" not in modules
    if hidden:
        modules["scipy.linalg"] = None
    try:
        yield
    finally:
        if hidden:
            del modules["scipy.linalg"]
