"""Loads the kernel, and says so when that means compiling it."""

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
            print(f"Compiling the plant: about 10 s, {again}.", file=self.stream, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


@cache
def load_kernel(stream: TextIO) -> None:
    records = [np.zeros(0, layout) for layout in (kernel.INVERTER, kernel.BRANCH, kernel.FACTOR)]
    vector, table = np.zeros(0, np.complex128), np.zeros((0, 7))
    with event.install_listener("numba:compile", _Announcer(stream)):
        kernel.advance(records[0], records[1], records[2], vector, vector, table, 1.0, 1.0, 0, table)
