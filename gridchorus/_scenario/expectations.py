"""What a scenario measures in its run, and what it expects of it."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from gridchorus._scenario.columns import column_nominal, column_unit
from gridchorus._scenario.metrics import METRICS, Definition, Metric
from gridchorus_plant.devices.base import Nominal
from gridchorus_wire.units import Quantity, Seconds

Level = Annotated[float, Quantity(minimum=-math.inf)]
"""A level is in the unit of the metric, column or measure that it goes with."""


def definition_of(name: str) -> Definition:
    """Returns a metric's definition, or one for a column, whose worst value is farthest from its ideal."""
    return METRICS.get(name) or Definition(
        lambda rows: rows.column(name),
        name,
        column_unit(name),
        False,
        False,
        column_nominal(name),
        "farthest",
    )


@dataclass(frozen=True, kw_only=True)
class Measure:
    """One number made from a metric, or a column of the trace, over a span of time."""

    metric: Metric | None = None
    column: str | None = None
    as_: Literal["worst", "mean", "rms", "iae", "itae", "settling_time", "overshoot"]
    from_: Seconds = 0.0
    to: Seconds | None = None
    """If this is left out, the span lasts to the end of the run."""
    within: Level | None = None
    """For `settling_time`, a value this near the target counts as settled."""
    target: Level | Literal["final"] | None = None
    """Errors count from the target. By default it is the ideal value, or for `overshoot` the last."""

    @property
    def signal(self) -> str:
        """Returns the name of its metric or column."""
        return self.metric or self.column or ""

    @property
    def unit(self) -> str:
        return measure_unit(self.signal, self.as_)

    def ideal_on(self, grid: Nominal) -> float:
        """Returns the best value that the measure can have."""
        return definition_of(self.signal).ideal_on(grid) if self.as_ in ("worst", "mean") else 0.0


def measure_unit(signal: str, kind: str) -> str:
    unit = definition_of(signal).unit
    base = "pu" if unit == "%" else unit
    integrals = {"iae": f"{base}*s", "itae": f"{base}*s^2"} if unit else {}
    return {"settling_time": "s", "overshoot": "%", **integrals}.get(kind, unit)


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """Bounds on a measure, or bounds that a metric or a column keeps at every tick of a span of time."""

    metric: Metric | None = None
    column: str | None = None
    measure: str | None = None
    from_: Seconds = 0.0
    to: Seconds | None = None
    """If this is left out, the span lasts to the end of the run."""
    min: Level | None = None
    max: Level | None = None

    @property
    def signal(self) -> str:
        """Returns the name of its metric or column, or nothing if it bounds a measure."""
        return self.metric or self.column or ""
