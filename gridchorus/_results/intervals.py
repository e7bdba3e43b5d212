"""Divides a run at its changes, so that each moment belongs to one row of its table."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from gridchorus._results.measures import EPSILON, plain, worst
from gridchorus._results.rows import Rows
from gridchorus._results.settling import HORIZON, keeps_swinging, will_leave
from gridchorus._results.summary import Interval
from gridchorus._results.table import Floats
from gridchorus_plant.settings import Grid
from gridchorus_wire.units import first_tick

_STILL_FOR = 1.0
"""Nothing may move for this many seconds at the end of a settled interval."""
_HERTZ, _OF_NOMINAL, _OF_RATING = 5e-3, 1e-3, 5e-3
"""The frequency, the voltage and the powers count as still if they move less than this."""
_TREND = 30.0
"""Trends are sought in the second half of an interval, but in no more than this many seconds."""


class Intervals:
    def __init__(self, changes: Iterable[float], end: float, period: float) -> None:
        # Of several changes before one tick the first stands for all, so that every interval has a row.
        by_tick = {
            first_tick(time, period): time for time in sorted({0.0, *changes}, reverse=True) if time < end
        }
        times = [*sorted(by_tick.values()), end]
        long = [b - a >= _STILL_FOR - EPSILON for a, b in pairwise(times)]
        # A run of changes less than a second apart is one interval, and is never settled.
        firsts = [n for n in range(len(long)) if n == 0 or long[n] or long[n - 1]]
        self._edges = np.array([*(times[n] for n in firsts), end])
        self._long = np.array([long[n] for n in firsts], bool)
        self._stops = self._edges[1:] + np.where(self._edges[1:] == end, EPSILON, -EPSILON)
        self._period, self._rating = period, np.empty(0)
        self._tails: dict[int, list[Floats]] = defaultdict(list)
        """Each interval that is yet to be judged has its last rows here: the time, and then f, V, P and Q."""
        self._settled: set[int] = set()
        self._connected = [np.empty(0, bool)]

    def add(self, rows: Rows) -> None:
        self._rating = rows.rating
        self._connected.append(np.asarray(rows.connected.any(axis=1)))
        signals = (rows.f / _HERTZ, rows.v / (_OF_NOMINAL * rows.grid.voltage), rows.p, rows.q)
        scaled = np.column_stack([rows.time, *(np.where(rows.on, values, 0) for values in signals)])
        begins = self._edges[1:] - (np.diff(self._edges) / 2).clip(_STILL_FOR, _TREND) - EPSILON
        firsts, stops = np.searchsorted(rows.time, [begins, self._stops])
        for n in np.flatnonzero((firsts < stops) & self._long).tolist():
            self._tails[n].append(scaled[firsts[n] : stops[n]])
        self._judge([n for n in self._tails if self._stops[n] < rows.time[-1]])

    def _judge(self, ended: list[int]) -> None:
        for n in ended:
            time, tail = np.hsplit(np.vstack(self._tails.pop(n)), [1])
            _, _, p, q = np.hsplit(tail, 4)
            # A source has no rating, so its powers are judged against the others' or their own size.
            largest = np.hypot(p, q).max(axis=0, initial=max(np.nansum(self._rating), 1))
            size = np.where(np.isnan(self._rating), largest, self._rating)
            tail[:, 2 * len(size) :] /= _OF_RATING * np.tile(size, 2)
            start, end = self._edges[n : n + 2]
            last_second = tail[time[:, 0] >= end - _STILL_FOR - EPSILON]
            if len(last_second) < 2 or not np.all(np.ptp(last_second, axis=0) < 1) or keeps_swinging(tail):
                continue
            ahead = HORIZON * (end - start) / (len(tail) * self._period)
            parts = ((tail, ahead), (tail[len(tail) // 2 :], 2 * ahead))
            if not any(will_leave(part - tail[-1], more) for part, more in parts):
                self._settled.add(n)

    def result(
        self, time: Floats, metrics: Mapping[str, Floats], dark: Any, starting: Any, grid: Grid
    ) -> list[Interval]:
        self._judge(list(self._tails))
        rows: list[Interval] = []
        first, connected = 0, np.concatenate(self._connected)
        for n, stop in enumerate(np.searchsorted(time, self._stops).tolist()):
            if first < stop:
                counted = first + np.flatnonzero(~starting[first:stop] | starting[first:stop].all())
                interval = Interval(
                    from_s=rows[-1].to_s if rows else 0.0,
                    to_s=float(self._edges[n + 1]),
                    settled=n in self._settled and not dark[stop - 1],
                    dark=bool(dark[stop - 1]),
                    last={name: plain(values[stop - 1]) for name, values in metrics.items()},
                    worst={name: plain(worst(name, one[counted], grid)) for name, one in metrics.items()},
                    connected=bool(connected[stop - 1]),
                    went_dark=bool(dark[first:stop].any()),
                )
                rows.append(interval)
            first = stop
        return rows
