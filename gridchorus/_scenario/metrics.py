"""Every metric: one function that gives a number for each row of a trace.

`rows` is a `gridchorus._results.rows.Rows`. This module imports no numpy, so that checking stays quick.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

_Function = Callable[[Any], Any]
_SHARING_FLOOR = 0.05
"""Sharing errors are relative to the mean power, but to no less than this part of the rating."""


class Definition(NamedTuple):
    function: _Function
    title: str
    unit: str
    """Metrics marked "%" are ratios: stored as 0.01, typed as `0.01` or `1 %`."""
    by_island: bool
    """If this is set, the function sees one island at a time, and the highest value counts."""
    rated: bool
    """If this is set, the function sees only the grid formers that have a rating."""
    ideal: Literal["voltage", "frequency"] | None
    """The metric should be at this nominal value of the grid, or else at zero."""
    worst: Literal["highest", "lowest", "farthest"]

    def ideal_on(self, grid: Any) -> float:
        return float(getattr(grid, self.ideal)) if self.ideal else 0.0


METRICS: dict[str, Definition] = {}


def metric(
    title: str,
    unit: str,
    *,
    by_island: bool = False,
    rated: bool = False,
    ideal: Literal["voltage", "frequency"] | None = None,
    worst: Literal["highest", "lowest", "farthest"] = "highest",
) -> Callable[[_Function], _Function]:
    def register(function: _Function) -> _Function:
        METRICS[function.__name__] = Definition(function, title, unit, by_island, rated, ideal, worst)
        return function

    return register


@metric("Frequency error", "Hz")
def frequency_error(rows: Any) -> Any:
    return rows.highest(abs(rows.f - rows.reference_f))


@metric("Mean voltage", "V", ideal="voltage", worst="farthest")
def mean_voltage(rows: Any) -> Any:
    return rows.mean(rows.v)


@metric("Mean voltage error", "%", by_island=True)
def mean_voltage_error(rows: Any) -> Any:
    return abs(rows.mean(rows.v) / rows.grid.voltage - 1)


@metric("Voltage error", "%")
def voltage_error(rows: Any) -> Any:
    return rows.highest(abs(rows.v / rows.grid.voltage - 1))


@metric("Voltage spread", "V", by_island=True)
def voltage_spread(rows: Any) -> Any:
    return rows.spread(rows.v)


@metric("P sharing error", "%", by_island=True, rated=True)
def p_sharing_error(rows: Any) -> Any:
    return _sharing_error(rows, rows.p, rows.p_share)


@metric("Q sharing error", "%", by_island=True, rated=True)
def q_sharing_error(rows: Any) -> Any:
    return _sharing_error(rows, rows.q, rows.q_share)


def _sharing_error(rows: Any, power: Any, weight: Any) -> Any:
    rows = rows.sharing()
    least = _SHARING_FLOOR * rows.mean(rows.rating / weight)
    return rows.spread(power / weight) / abs(rows.mean(power / weight)).clip(min=least)


@metric("Loading", "%", rated=True)
def loading(rows: Any) -> Any:
    return rows.highest(abs(rows.p + 1j * rows.q) / rows.rating)


@metric("Bus voltage error", "%")
def bus_voltage_error(rows: Any) -> Any:
    lowest, highest = (rows.column(name) / rows.grid.voltage for name in ("bus_min_v", "bus_max_v"))
    return (1 - lowest).clip(min=highest - 1)


@metric("Lowest frequency", "Hz", ideal="frequency", worst="lowest")
def lowest_frequency(rows: Any) -> Any:
    return -rows.highest(-rows.f)


@metric("Highest frequency", "Hz", ideal="frequency")
def highest_frequency(rows: Any) -> Any:
    return rows.highest(rows.f)


@metric("Rate of change of frequency", "Hz/s")
def rocof(rows: Any) -> Any:
    return rows.highest(abs(rows.f - rows.earlier_f)) / rows.grid.rocof_window


@metric("Current", "%", rated=True)
def current(rows: Any) -> Any:
    return rows.highest(rows.current)


@metric("P sharing by rating", "%", by_island=True, rated=True)
def p_sharing_by_rating(rows: Any) -> Any:
    return _sharing_error(rows, rows.p, rows.rating)


@metric("Q sharing by rating", "%", by_island=True, rated=True)
def q_sharing_by_rating(rows: Any) -> Any:
    return _sharing_error(rows, rows.q, rows.rating)


@metric("Cost of an hour", "", rated=True)
def total_cost(rows: Any) -> Any:
    return rows.total_cost()


@metric("Excess cost", "%", rated=True)
def excess_cost(rows: Any) -> Any:
    return rows.excess_cost()


COST_METRICS = ("total_cost", "excess_cost")
"""These metrics have no value unless a grid former has a `cost`."""

if TYPE_CHECKING:
    Metric = str
else:
    Metric = Literal[tuple(METRICS)]
