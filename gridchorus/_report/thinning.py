"""Thins curves in one pass and bounded memory, without losing a peak.

Rows are gathered in buckets, and of each bucket a curve keeps its first, lowest, highest and last point.
Buckets grow where little happens, so a transient in an hour of calm keeps its detail.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridchorus._results.table import Floats

_CALM = 1e-4
"""Movement, in units of a curve's scale, below which buckets simply grow evenly."""
_EDGE = 1e6
"""The edge of a gap counts as this much movement, so that it is the last thing to blur."""


class Curve(NamedTuple):
    ticks: NDArray[np.uint32]
    values: NDArray[np.float32]
    """NaN in a gap."""


class _Buckets(NamedTuple):
    """Each array has a row for each bucket, and all but the first two have a column for each curve."""

    start: NDArray[Any]
    stop: NDArray[Any]
    first: NDArray[Any]
    last: NDArray[Any]
    low: NDArray[Any]
    high: NDArray[Any]
    low_at: NDArray[Any]
    high_at: NDArray[Any]


class Thinner:
    def __init__(self, scales: Floats, buckets: int) -> None:
        """`scales` has, for each curve, a movement that would count as large."""
        self._weights = (1 / scales).astype(np.float32)
        self._limit = buckets
        self._pieces: list[_Buckets] = []
        self._count = 0

    def add(self, ticks: NDArray[Any], rows: Floats) -> None:
        ticks = ticks.astype(np.uint32)
        values = np.where(abs(rows) < 1e30, rows, np.nan).astype(np.float32)
        at = np.broadcast_to(ticks[:, None], values.shape)
        self._pieces.append(_Buckets(ticks, ticks, values, values, values, values, at, at))
        self._count += len(ticks)
        if self._count > 6 * self._limit:
            self._shrink(2 * self._limit)

    def curves(self) -> list[Curve]:
        if not self._count:
            return [Curve(np.empty(0, np.uint32), np.empty(0, np.float32))] * len(self._weights)
        b = self._shrink(self._limit)
        result = []
        for n in range(len(self._weights)):
            ticks = np.concatenate([b.start, b.stop, b.low_at[:, n], b.high_at[:, n]])
            values = np.concatenate([b.first[:, n], b.last[:, n], b.low[:, n], b.high[:, n]])
            ticks, kept = np.unique(ticks, return_index=True)
            result.append(Curve(ticks, values[kept]))
        return result

    def _shrink(self, limit: int) -> _Buckets:
        b = _Buckets(*map(np.concatenate, zip(*self._pieces, strict=True)))
        offset = 0
        while len(b.start) > limit:
            b, offset = self._merge(b, offset, len(b.start) - limit), 1 - offset
        self._pieces, self._count = [b], len(b.start)
        return b

    def _merge(self, b: _Buckets, offset: int, excess: int) -> _Buckets:
        """Joins those pairs of neighbours that hide the least area of the plot."""
        left, right = slice(offset, -1, 2), slice(offset + 1, None, 2)
        low, high = np.fmin(b.low[left], b.low[right]), np.fmax(b.high[left], b.high[right])
        movement = np.fmax.reduce((high - low) * self._weights, axis=1, initial=_CALM)
        movement[(np.isnan(b.last[left]) != np.isnan(b.first[right])).any(axis=1)] = _EDGE
        area = movement * (b.stop[right] - b.start[left])
        chosen = np.argsort(area, kind="stable")[: min(excess, len(area) // 2 + 1)]
        into = offset + 2 * chosen
        gone = into + 1
        low, high = low[chosen], high[chosen]
        b.low_at[into] = np.where(low == b.low[into], b.low_at[into], b.low_at[gone])
        b.high_at[into] = np.where(high == b.high[into], b.high_at[into], b.high_at[gone])
        b.low[into], b.high[into], b.last[into], b.stop[into] = low, high, b.last[gone], b.stop[gone]
        return _Buckets(*(np.delete(part, gone, axis=0) for part in b))
