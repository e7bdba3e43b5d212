"""Divides a run at its changes, so that each moment belongs to one row of its table."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from gridchorus._results.measures import EPSILON, plain, worst
from gridchorus._results.rows import Rows
from gridchorus._results.summary import Interval
from gridchorus._results.table import Floats
from gridchorus_plant.settings import Grid
from gridchorus_wire.units import first_tick

_SETTLING = 1.0
_STILL = (5e-3, 1e-3, 5e-3, 5e-3)
"""Settled: for `_SETTLING` seconds f moves less than this in Hz, V of nominal, and P and Q of rating."""


class Intervals:
    def __init__(self, changes: Iterable[float], end: float, period: float) -> None:
        # Of several changes before one tick the first stands for all, so that every interval has a row.
        by_tick = {
            first_tick(time, period): time for time in sorted({0.0, *changes}, reverse=True) if time < end
        }
        times = [*sorted(by_tick.values()), end]
        long = [b - a >= _SETTLING - EPSILON for a, b in pairwise(times)]
        # A run of changes less than a second apart is one interval, and is never settled.
        firsts = [n for n in range(len(long)) if n == 0 or long[n] or long[n - 1]]
        self._edges = np.array([*(times[n] for n in firsts), end])
        self._long = [long[n] for n in firsts]
        self._stops = self._edges[1:] + np.where(self._edges[1:] == end, EPSILON, -EPSILON)
        self._low: dict[int, Floats] = {}
        self._high: dict[int, Floats] = {}

    def add(self, rows: Rows) -> None:
        scales = (_STILL[0], _STILL[1] * rows.grid.voltage, _STILL[2] * rows.rating, _STILL[3] * rows.rating)
        quantities = (rows.f, rows.v, rows.p, rows.q)
        scaled = np.hstack([values / scale for values, scale in zip(quantities, scales, strict=True)])
        firsts, stops = np.searchsorted(rows.time, [self._edges[1:] - _SETTLING - EPSILON, self._stops])
        for n in np.flatnonzero(firsts < stops).tolist():
            last_second = scaled[firsts[n] : stops[n]]
            self._low[n] = np.minimum(self._low.get(n, math.inf), last_second.min(axis=0))
            self._high[n] = np.maximum(self._high.get(n, -math.inf), last_second.max(axis=0))

    def result(
        self, time: Floats, metrics: Mapping[str, Floats], dark: Any, starting: Any, grid: Grid
    ) -> list[Interval]:
        rows: list[Interval] = []
        first = 0
        for n, stop in enumerate(np.searchsorted(time, self._stops).tolist()):
            if first < stop:
                still = self._long[n] and n in self._low and np.all(self._high[n] - self._low[n] < 1)
                counted = first + np.flatnonzero(~starting[first:stop] | starting[first:stop].all())
                interval = Interval(
                    from_s=rows[-1].to_s if rows else 0.0,
                    to_s=float(self._edges[n + 1]),
                    settled=bool(still and not dark[stop - 1]),
                    dark=bool(dark[stop - 1]),
                    last={name: plain(values[stop - 1]) for name, values in metrics.items()},
                    worst={name: plain(worst(name, one[counted], grid)) for name, one in metrics.items()},
                    went_dark=bool(dark[first:stop].any()),
                )
                rows.append(interval)
            first = stop
        return rows
