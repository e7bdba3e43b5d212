"""What a scenario measures in its run, and what it expects of it."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from gridchorus._scenario.metrics import METRICS, Metric
from gridchorus_plant.devices.base import Nominal
from gridchorus_wire.units import Quantity, Seconds

Level = Annotated[float, Quantity(minimum=-math.inf)]
"""In the unit of the metric or measure that it goes with."""


@dataclass(frozen=True, kw_only=True)
class Measure:
    """One number made from a metric over a span of time."""

    metric: Metric
    as_: Literal["worst", "mean", "rms", "iae", "itae", "settling_time", "overshoot"]
    from_: Seconds = 0.0
    to: Seconds | None = None
    """The end of the run if left out."""
    within: Level | None = None
    """For `settling_time`: how near the target counts as settled."""
    target: Level | Literal["final"] | None = None
    """What errors are counted from. If left out, the metric's ideal value, or for `overshoot` its last."""

    @property
    def unit(self) -> str:
        return measure_unit(self.metric, self.as_)

    def ideal_on(self, grid: Nominal) -> float:
        """The best value that it can have."""
        return METRICS[self.metric].ideal_on(grid) if self.as_ in ("worst", "mean") else 0.0


def measure_unit(metric: str, kind: str) -> str:
    unit = METRICS[metric].unit
    base = "pu" if unit == "%" else unit
    return {"settling_time": "s", "overshoot": "%", "iae": f"{base}*s", "itae": f"{base}*s^2"}.get(kind, unit)


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """Bounds on a measure, or bounds that a metric keeps at every tick of a span of time."""

    metric: Metric | None = None
    measure: str | None = None
    from_: Seconds = 0.0
    to: Seconds | None = None
    """The end of the run if left out."""
    min: Level | None = None
    max: Level | None = None
