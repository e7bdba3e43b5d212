"""Compiles the kernel, and a copy of its device loop for each layout, and says so when it does."""

import dis
import hashlib
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TextIO

import numba
import numpy as np
from numba.core import errors, event

from gridchorus_plant.solver import intrinsics, kernel
from gridchorus_plant.solver.layout import Layout
from gridchorus_wire.participant import Failure

# These let LLVM drop the zero terms of a real times a complex number, and fuse products into sums.
_OPTIONS = {"error_model": "numpy", "fastmath": {"nnan", "nsz", "contract"}}
_PHASES: dict[object, Any] = {}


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
    """`kernel.advance`, compiled."""
    kinds = (float, kernel.GROUP, kernel.FACTOR, complex, complex, kernel.TRIP)
    arrays = [numba.from_dtype(np.dtype(kind))[::1] for kind in kinds]
    compiled = _compile(numba.njit, numba.int64(*arrays, numba.float64, numba.int64), kernel.advance, {})
    # Its one signature, since working out the types of record arrays would be a good part of a small tick.
    return compiled.get_overload(compiled.signatures[0])


def phase_address(layout: Layout) -> int:
    """Of `kernel.run_phase`, compiled with this layout's sizes and functions."""
    if layout.identity not in _PHASES:
        names = {
            "RECORD": layout.record,
            "STATES": len(layout.fast),
            "TERMINALS": len(layout.terminals),
            "SLOW": len(layout.slow),
            "OWN_FRAME": "angle" in layout.slow,
        }
        if dynamics := layout.dynamics:
            functions = {name: getattr(dynamics, name) for name in ("equations", "meter", "limit")}
            functions["primary_control"] = dynamics.control and dynamics.control.equations
            names |= {name: function for name, function in functions.items() if function}
        try:
            _PHASES[layout.identity] = _compile(numba.cfunc, kernel.PHASE_SIGNATURE, kernel.run_phase, names)
        except (errors.NumbaError, errors.UnsupportedBytecodeError) as error:
            if not (dynamics and dynamics.control):
                raise
            raise Failure(
                f"{type(dynamics.control).__name__}.equations cannot be compiled: {_cause(error)}"
            ) from None
    return int(_PHASES[layout.identity].address)


def _cause(error: Exception) -> str:
    """numba's first words on it, and the innermost line that it quotes."""
    lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()]
    told = [line for line in lines if line and not line.startswith("Failed in")]
    place = next((line for line in told if line.startswith('File "')), "")
    return f"{told[0][:200]} {place.rstrip(':')}; use plain arithmetic and the module math"


def _compile(compiler: Any, signature: Any, function: Callable[..., Any], names: Mapping[str, Any]) -> Any:
    digest = hashlib.sha256(Path(intrinsics.__file__).read_bytes())
    bound = _bound(function, names, digest)
    # numba's cache notices changes to one file only, so its entries are named after all that is compiled.
    bound.__qualname__ += f"_{digest.hexdigest()[:16]}"
    with event.install_listener("numba:compile", _announcer), _hidden("scipy.linalg"):
        try:
            return compiler(signature, cache=True, **_OPTIONS)(bound)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written
            _announcer.often = "each time, until NUMBA_CACHE_DIR names a writable folder"
            return compiler(signature, **_OPTIONS)(bound)


def _bound(function: Any, names: Mapping[str, Any], digest: Any) -> FunctionType:
    """A copy that calls compiled functions, with `names` in place of the plant's own of those names."""
    code, scope = function.__code__, dict(function.__globals__)
    if function.__module__.startswith("gridchorus_plant."):
        scope |= {name: value for name, value in names.items() if name in scope}
    else:  # numba imports this module when it reads the cache, and a user's file may have moved by then
        scope["__name__"] = __name__
        digest.update(b"user's")
    constants = [value.co_code if isinstance(value, CodeType) else value for value in code.co_consts]
    digest.update(repr((code.co_code, constants, code.co_names)).encode())
    used = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    for name in sorted(used & scope.keys()):
        if isinstance(scope[name], FunctionType) and not scope[name].__module__.startswith(
            ("numba", "numpy")
        ):
            inner = _bound(scope[name], names, digest)
            scope[name] = numba.njit(
                forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS
            )(inner)
        elif not callable(scope[name]) and not hasattr(scope[name], "__spec__"):
            digest.update(repr(scope[name]).encode())
    return FunctionType(code, scope, function.__name__, function.__defaults__, function.__closure__)


@contextmanager
def _hidden(module: str) -> Iterator[None]:
    """numba imports scipy's BLAS only to see if it is there, which takes a third of the plant's start."""
    modules: dict[str, Any] = sys.modules
    loaded = modules.setdefault(module, None)
    try:
        yield
    finally:
        if loaded is None:
            del modules[module]
