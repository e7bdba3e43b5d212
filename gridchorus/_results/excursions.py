"""The time that each CIG spends outside its bands. A row stands for the period that ends with it."""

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
        self._counts = np.zeros((len(EXCURSIONS), len(setup.cigs)))
        self._levels = [np.empty((0, len(setup.cigs)), np.int8)]

    def add(self, rows: Rows) -> None:
        grid = rows.grid
        outside = [
            abs(rows.v / grid.voltage - 1) > grid.bands.voltage,
            abs(rows.f - grid.frequency) > grid.bands.frequency,
            np.hypot(rows.p, rows.q) > rows.rating,
        ]
        self._counts += (np.array(outside) & rows.on & (rows.time > 0)[:, None]).sum(axis=1)
        up = rows.v >= grid.voltage * (1 - grid.bands.voltage)
        levels = np.select([~rows.on, up, rows.v < DEAD_BUS * grid.voltage], [_OFF, _UP, _DEAD], _LOW)
        self._levels.append(levels.astype(np.int8))

    def result(self) -> tuple[dict[str, dict[str, float]], Any]:
        """The times by CIG, and for each row whether some CIG's voltage is rising from a black start."""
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
        by_cig = zip(self._setup.cigs, seconds, strict=True)
        return {name: dict(zip(EXCURSIONS, row, strict=True)) for name, row in by_cig}, starting
