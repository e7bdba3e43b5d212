"""A metric over a span of time, as one number, and held against an expectation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridchorus._results.settling import settling_time
from gridchorus._results.summary import Checked, Values
from gridchorus._results.table import Floats
from gridchorus._scenario.columns import column_unit
from gridchorus._scenario.expectations import Expectation, Measure, definition_of
from gridchorus_plant.settings import Grid

EPSILON = 1e-7
"""The time of a row may be off by this many seconds."""
_NOTICEABLE = 0.05
"""An error below this part of the largest is not yet the swing whose overshoot is measured."""


def plain(value: float) -> float | None:
    """Returns the value as JSON can hold it, with None for NaN and infinity."""
    return float(value) if math.isfinite(value) else None


def between(time: Floats, start: float, end: float) -> slice:
    return slice(*np.searchsorted(time, [start - EPSILON, end + EPSILON]))


def worst(metric: str, values: Floats, grid: Grid) -> float:
    """Returns the worst of the values of a metric or a column, or NaN if it has none."""
    one, values = definition_of(metric), values[~np.isnan(values)]
    badness = {"highest": values, "lowest": -values, "farthest": abs(values - one.ideal_on(grid))}[one.worst]
    return float(values[badness.argmax()]) if len(values) else math.nan


def value_of(measure: Measure, time: Floats, values: Floats, grid: Grid) -> float | None:
    """Returns a measure's value, or None if it has none. `time` and `values` are those within its span."""
    if not len(time) or not np.isfinite(values).all():
        return None
    if measure.as_ == "worst":
        return worst(measure.signal, values, grid)
    if measure.target == "final" or (measure.target is None and measure.as_ == "overshoot"):
        error = values - values[-1]
    else:
        error = values - (
            definition_of(measure.signal).ideal_on(grid) if measure.target is None else measure.target
        )

    def integral(integrand: Floats) -> float:
        return float((np.diff(time) * (integrand[1:] + integrand[:-1])).sum() / 2)

    match measure.as_:
        case "mean":
            return plain(integral(values) / (time[-1] - time[0]))
        case "rms":
            return plain(math.sqrt(integral(error**2) / (time[-1] - time[0])))
        case "iae":
            return plain(integral(abs(error)))
        case "itae":
            return plain(integral((time - measure.from_) * abs(error)))
        case "settling_time":
            return settling_time(time - measure.from_, error / (measure.within or math.nan))
        case "overshoot":
            return _overshoot(error) if abs(error).max() > 1e-9 * max(abs(values).max(), 1) else None


def _overshoot(error: Floats) -> float:
    first = int((abs(error) >= _NOTICEABLE * abs(error).max()).argmax())
    swing = error[first:] * np.sign(error[first])
    if not (swing < 0).any():
        return 0.0
    return float(-swing.min() / swing[: (swing < 0).argmax()].max())


def check_metric(expected: Expectation, end: float, time: Floats, values: Floats, reached: bool) -> Checked:
    """Holds the `values` within an expectation's span, whose `end` the run may not have `reached`, to it."""
    value, at = math.nan, None
    if len(values):
        values = np.where(np.isfinite(values), values, math.nan)
        n = int(np.nan_to_num(_excess(expected, values), nan=math.inf).argmax())
        value, at = values[n], float(time[n])
    names = {"metric": expected.signal, "unit": column_unit(expected.column) if expected.column else None}
    span = {"from_s": expected.from_, "to_s": end, "worst_at_s": at}
    return _checked(expected, value, reached and at is not None, names | span)


def check_measure(
    expected: Expectation, measure: Measure, end: float, values: Values, reached: bool
) -> Checked:
    value = values[str(expected.measure)]
    names = {"measure": expected.measure, "metric": measure.signal, "unit": measure.unit}
    span = {"from_s": measure.from_, "to_s": end, "worst_at_s": None}
    return _checked(expected, math.nan if value is None else value, reached, names | span)


def room(row: Checked) -> float | None:
    """Returns how far a run stayed within the bounds of an expectation, which is negative if it left them."""
    return None if row.worst is None or not row.covered else -float(_excess(row, row.worst))


def _excess(bounds: Expectation | Checked, values: Any) -> Any:
    low, high = bounds.min, bounds.max
    return np.maximum(
        -math.inf if low is None else low - values, -math.inf if high is None else values - high
    )


def _checked(expected: Expectation, value: float, covered: bool, more: Mapping[str, Any]) -> Checked:
    excess = float(_excess(expected, value))
    return Checked(
        min=expected.min,
        max=expected.max,
        met=covered and excess <= 0,
        covered=covered,
        worst=plain(value),
        missed_by=plain(excess) if excess > 0 else None,
        **more,
    )
