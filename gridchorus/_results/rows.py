"""Rows of a trace as the metrics see them."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridchorus._results.setup import Setup
from gridchorus._results.table import Floats, Table
from gridchorus._scenario.metrics import METRICS


class Rows:
    """`f`, `v`, `p`, `q` and `on` have a row for each tick and a column for each CIG.

    `highest`, `mean` and `spread` are over the CIGs that are `on`, and NaN where there is none.
    """

    def __init__(self, setup: Setup, trace: Table, block: Floats) -> None:
        self.grid, self._trace, self._block, self._cigs = setup.grid, trace, block, setup.cigs
        self.time = block[:, 0]
        self.f, self.v, self.p, self.q, self.island = (
            trace.select(block, [f"{name}.{key}" for name in setup.cigs], required=True)
            for key in ("f_hz", "v_v", "p_w", "q_var", "island")
        )
        self.on = self.island > 0
        weights = [(cig.rating, cig.p_share, cig.q_share) for cig in setup.cigs.values()]
        self.rating, self.p_share, self.q_share = np.array(weights).T
        volts = np.maximum(self.v / self.grid.voltage, 1e-9)
        self.current = np.hypot(self.p, self.q) / self.rating / volts
        """The current as a part of the rated one, which carries the rated power at nominal voltage."""
        self.earlier_f = self.f
        """`grid.rocof_window` before, or as it is now if the CIG was off the grid then."""

    def column(self, name: str) -> Floats:
        """NaN if the trace has none of that name."""
        return self._trace.select(self._block, [name])[:, 0]

    def per_cig(self, key: str) -> Floats:
        """A column for each CIG, such as `alive`. NaN for a CIG that has none."""
        return self._trace.select(self._block, [f"{name}.{key}" for name in self._cigs])

    def highest(self, values: Floats) -> Floats:
        return np.where(self.on.any(axis=1), np.where(self.on, values, -np.inf).max(axis=1), np.nan)

    def spread(self, values: Floats) -> Floats:
        return self.highest(values) + self.highest(-values)

    def mean(self, values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.where(self.on, values, 0).sum(axis=1) / self.on.sum(axis=1))

    def metrics(self) -> dict[str, Floats]:
        islands = []
        for number in np.unique(self.island[self.on]):
            islands.append(copy.copy(self))
            islands[-1].on = self.island == number
        found = {}
        with np.errstate(all="ignore"):
            for name, one in METRICS.items():
                parts = (one.by_island and islands) or [self]
                # An island on which a metric has no value must not be hidden by the others.
                each = [np.where(part.on.any(axis=1), one.function(part), -np.inf) for part in parts]
                found[name] = np.where(self.on.any(axis=1), np.max(each, axis=0), np.nan)
        return found


def read_rows(setup: Setup, trace: Table) -> Iterator[Rows]:
    lag = setup.grid.rocof_window / setup.communication.period
    whole, part = int(lag + 1e-9), lag - int(lag + 1e-9)
    past: Any = np.empty((0, len(setup.cigs)))
    for block in trace.blocks():
        rows = Rows(setup, trace, block)
        past = np.vstack([past[-whole - 1 :], np.where(rows.on, rows.f, np.nan)])
        # Before the run, the frequency is taken to be that of its first row.
        then = np.arange(len(past) - len(block), len(past)) - min(whole, len(past))
        earlier = past[then.clip(0)]
        if part > 1e-9:
            earlier = earlier + part * (past[(then - 1).clip(0)] - earlier)
        rows.earlier_f = np.where(np.isnan(earlier), rows.f, earlier)
        yield rows
