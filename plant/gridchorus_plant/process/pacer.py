"""The two clocks."""

import math
import time

from gridchorus_wire.participant import Clock


class Pacer:
    """Says when each tick is due. Wall-clock deadlines are absolute, so lateness never accumulates."""

    def __init__(self, clock: Clock, period: float) -> None:
        self.wall = clock == "wall"
        self._period = period
        self._origin = self._first_tick = math.nan
        self.lag = 0.0
        self._max_lag = 0.0
        self._late_ticks = 0

    def due(self, tick: int) -> float:
        """Returns the tick's time on `perf_counter`, as `monotonic` may move by 16 ms on Windows."""
        return self._origin + tick * self._period

    def begin(self, tick: int) -> None:
        if tick == 0:
            self._origin, self._first_tick = time.perf_counter(), time.time()
        elif self.wall:
            self.lag = time.perf_counter() - self.due(tick)
            self._max_lag = max(self._max_lag, self.lag)
            self._late_ticks += self.lag > self._period

    def timing(self) -> dict[str, float]:
        if math.isnan(self._origin):
            return {}
        timing = {"first_tick_unix_s": self._first_tick, "elapsed_s": time.perf_counter() - self._origin}
        if self.wall:
            timing |= {"max_lag_s": self._max_lag, "final_lag_s": self.lag, "late_ticks": self._late_ticks}
        return timing
