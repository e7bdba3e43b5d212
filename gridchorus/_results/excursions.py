"""The time that each grid former spends outside its bands. A row stands for the period that ends with it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridchorus._results.rows import Rows
from gridchorus._results.setup import Setup
from gridchorus_plant.devices.firmware import DEAD_BUS

EXCURSIONS = {
    "outside_voltage_band_s": "outside the voltage band",
    "outside_frequency_band_s": "outside the frequency band",
    "above_rating_s": "above rating",
}
_OFF, _DEAD, _LOW, _UP = range(4)


class Excursions:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._counts = np.zeros((len(EXCURSIONS), len(setup.formers)))
        self._current = np.zeros(len(setup.formers))
        self._levels = [np.empty((0, len(setup.formers)), np.int8)]

    def add(self, rows: Rows) -> None:
        grid = rows.grid
        outside = [
            abs(rows.v / grid.voltage - 1) > grid.bands.voltage,
            abs(rows.f - grid.frequency) > grid.bands.frequency,
            np.maximum(np.hypot(rows.p, rows.q) / rows.rating, rows.current) > 1,
        ]
        self._counts += (np.array(outside) & rows.on & (rows.time > 0)[:, None]).sum(axis=1)
        self._current = np.maximum(
            self._current, np.where(rows.on, rows.current, 0 * rows.rating).max(axis=0)
        )
        up = rows.v >= grid.voltage * (1 - grid.bands.voltage)
        levels = np.select([~rows.on, up, rows.v < DEAD_BUS * grid.voltage], [_OFF, _UP, _DEAD], _LOW)
        self._levels.append(levels.astype(np.int8))

    def result(self, peaks: Mapping[str, dict[str, float]]) -> tuple[dict[str, dict[str, float]], Any]:
        """Returns each device's `peaks` and times, and for each row whether a black start is under way."""
        levels, counts = np.vstack(self._levels), self._counts.copy()
        starting = np.zeros(len(levels), bool)
        for n, level in enumerate(levels.T):
            begins = np.flatnonzero((level == _DEAD) & (np.insert(level, 0, _OFF)[:-1] == _OFF))
            ends = np.flatnonzero((level == _UP) | (level == _OFF))
            for begin, index in zip(begins, np.searchsorted(ends, begins), strict=True):
                # A voltage that never came up was outside all along.
                if index < len(ends) and level[ends[index]] == _UP:
                    counts[0, n] -= ends[index] - max(begin, 1)
                    starting[begin : ends[index]] = True
        seconds = (counts * self._setup.communication.period).round(9).T.tolist()
        figures = {}
        for name, current, row in zip(self._setup.formers, self._current.tolist(), seconds, strict=True):
            # The plant of an earlier release kept no peak of the current, so the ticks must do.
            at_ticks = {"peak_current": current} if math.isfinite(current) else {}
            figures[name] = at_ticks | peaks.get(name, {}) | dict(zip(EXCURSIONS, row, strict=True))
        return figures, starting
