"""Loads the kernel, and says so when that means compiling it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TextIO

import numpy as np
from numba.core import event

from gridchorus_plant import kernel


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is kernel.advance:
            again = "once" if kernel.cached else "each time, until NUMBA_CACHE_DIR names a writable folder"
            print(f"Compiling the plant: a few seconds, {again}.", file=self.stream, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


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


@cache
def load_kernel(stream: TextIO) -> None:
    records = [np.zeros(0, layout) for layout in (kernel.INVERTER, kernel.BRANCH, kernel.FACTOR)]
    vector, table = np.zeros(0, np.complex128), np.zeros((0, 7))
    with event.install_listener("numba:compile", _Announcer(stream)), _hidden("scipy.linalg"):
        kernel.advance(records[0], records[1], records[2], vector, vector, table, 1.0, 1.0, 0, table)
