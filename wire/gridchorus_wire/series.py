"""A quantity that a profile plays over time."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True, eq=False)
class Series:
    times: tuple[float, ...]
    """The times rise, and are in seconds."""
    values: tuple[float, ...]
    linear: bool = False
    """Unless this is true, each value holds until the next. The first and last hold outside the times."""

    def at(self, time: float) -> float:
        times, values = self.times, self.values
        n = bisect_right(times, time + 1e-9)
        if not (self.linear and 0 < n < len(times)):
            return values[max(n - 1, 0)]
        share = max(time - times[n - 1], 0) / (times[n] - times[n - 1])
        return values[n - 1] + share * (values[n] - values[n - 1])

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self
