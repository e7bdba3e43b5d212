"""Rows of a trace as the metrics see them."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from gridchorus._results.costs import Costs
from gridchorus._results.setup import Setup
from gridchorus._results.table import Floats, Table
from gridchorus._scenario.metrics import COST_METRICS, METRICS

_IDLE = 1e-3
"""A source that delivers less than this, in VA, feeds nothing."""


class Rows:
    """A piece of a trace. Its arrays have a row for each tick and a column for each grid former.

    `highest`, `mean` and `spread` are over the grid formers that are `on`, and NaN where there is none.
    """

    def __init__(self, setup: Setup, trace: Table, block: Floats) -> None:
        self.grid, self._trace, self._block = setup.grid, trace, block
        self.time = block[:, 0]
        self.f, self.v, self.p, self.q, self.island = (
            trace.select(block, [f"{name}.{key}" for name in setup.formers], required=True)
            for key in ("f_hz", "v_v", "p_w", "q_var", "island")
        )
        self.on = self.island > 0
        weights = [(one.rating, one.p_share, one.q_share) for one in setup.formers.values()]
        self.rating, self.p_share, self.q_share = np.array(weights).T
        self._steered = np.array([one.agent is not None for one in setup.formers.values()])
        self.current = np.hypot(self.p, self.q) / self.rating / np.maximum(self.v / self.grid.voltage, 1e-9)
        """The current is a part of the rated one, which carries the rated power at nominal voltage."""
        fixed = (
            one.fixed_frequency(self.grid)
            for named in self.grid.devices().values()
            for one in named.values()
            if one.forms_grid
        )
        self.stiff = np.array([False] * len(setup.cigs) + [frequency is not None for frequency in fixed])
        """This marks the sources, which stand for the main grid."""
        self.connected = np.zeros_like(self.on)
        """This marks the other grid formers while they share an island with a source."""
        self.reference_f = np.full_like(self.f, self.grid.frequency)
        """Each grid former should have this frequency: that of a source on its island, or the nominal one."""
        for n in np.flatnonzero(self.stiff):
            joined = self.on & (self.island == self.island[:, [n]])
            self.connected |= joined & ~self.stiff
            self.reference_f = np.where(joined, self.f[:, [n]], self.reference_f)
        self.earlier_f = self.f
        """This is the frequency `grid.rocof_window` before, or the present one if the device was off then."""
        costs = [one.cost for one in setup.formers.values()]
        self._costed = np.array([cost is not None for cost in costs])
        self._costs = Costs([cost for cost in costs if cost], self.rating[self._costed])

    def sharing(self) -> Self:
        """Returns the rows without grid formers that have no agent, while one with an agent is on."""
        part, steered = copy.copy(self), self.on & self._steered
        part.on = np.where(steered.any(axis=1, keepdims=True), steered, self.on)
        return part

    def total_cost(self) -> Floats:
        return self._costs.total(self.p[:, self._costed], self.island[:, self._costed])

    def excess_cost(self) -> Floats:
        return self._costs.excess(self.p[:, self._costed], self.island[:, self._costed])

    def column(self, name: str) -> Floats:
        """Returns a column of the trace, or NaN if there is none of that name."""
        return self.columns([name])[:, 0]

    def columns(self, names: Sequence[str]) -> Floats:
        return self._trace.select(self._block, names)

    def highest(self, values: Floats) -> Floats:
        return np.where(self.on.any(axis=1), np.where(self.on, values, -np.inf).max(axis=1), np.nan)

    def spread(self, values: Floats) -> Floats:
        return self.highest(values) + self.highest(-values)

    def mean(self, values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.where(self.on, values, 0).sum(axis=1) / self.on.sum(axis=1))

    def metrics(self) -> dict[str, Floats]:
        islands = [self.island == number for number in np.unique(self.island[self.on])]
        part, found = copy.copy(self), {}
        # The main grid is not under test. It counts only while it alone feeds something.
        own, feeds = self.on & ~self.stiff, self.stiff.all() | (np.hypot(self.p, self.q) > _IDLE)
        judged = np.where(own.any(axis=1, keepdims=True), own, self.on & feeds)
        for name, metric in METRICS.items():
            if name in COST_METRICS and not self._costed.any():
                found[name] = np.full(len(self.time), np.nan)
                continue
            counted = judged & (~np.isnan(self.rating) if metric.rated else True)
            worst = np.full(len(self.time), -np.inf)
            for island in islands if metric.by_island else [True]:
                part.on = counted & island
                # np.maximum keeps a NaN, so an island with no value is not hidden by the others.
                with np.errstate(all="ignore"):
                    worst = np.where(part.on.any(axis=1), np.maximum(worst, metric.function(part)), worst)
            # While a source alone is on, the others carry nothing.
            idle = metric.rated and not metric.by_island and not self.stiff.all()
            found[name] = np.where(
                counted.any(axis=1), worst, np.where(idle & self.on.any(axis=1), 0, np.nan)
            )
        return found


def read_rows(setup: Setup, trace: Table) -> Iterator[Rows]:
    lag = setup.grid.rocof_window / setup.communication.period
    whole, part = int(lag + 1e-9), lag - int(lag + 1e-9)
    history: Any = np.empty((0, len(setup.formers)))
    for block in trace.blocks():
        rows = Rows(setup, trace, block)
        history = np.vstack([history[-whole - 1 :], np.where(rows.on, rows.f, np.nan)])
        # Before the run, the frequency is taken to be that of its first row.
        then = np.arange(len(history) - len(block), len(history)) - min(whole, len(history))
        earlier = history[then.clip(0)]
        if part > 1e-9:
            earlier = earlier + part * (history[(then - 1).clip(0)] - earlier)
        rows.earlier_f = np.where(np.isnan(earlier), rows.f, earlier)
        yield rows
