"""Decides whether a run ended within its scenario's bands, whatever its expectations ask."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridchorus._results.rows import Rows
from gridchorus._results.summary import Unfed
from gridchorus._results.table import Floats
from gridchorus._results.wording import listed
from gridchorus_plant.settings import Grid

ENDING = 1.0
"""The end of a run is its last second, or the second half of its last interval if that is shorter."""


def extremes(rows: Rows) -> Floats:
    """Returns the lowest and highest voltage, then frequency, of each row. They are NaN while it is dark."""
    low = np.fmin(-rows.highest(-rows.v), rows.column("bus_min_v"))
    high = np.fmax(rows.highest(rows.v), rows.column("bus_max_v"))
    return np.column_stack([low, high, -rows.highest(-rows.f), rows.highest(rows.f)])


def out_of_band(ending: Floats, unfed: Sequence[Unfed], grid: Grid) -> Iterator[str]:
    """Yields each way in which a run's end was out of band, given its `extremes` and who was `unfed` then."""
    if not len(ending) or np.isnan(ending).any():
        yield "the grid was dark"
        return
    if loads := list(dict.fromkeys(load for span in unfed for load in span.loads)):
        yield f"{listed(loads)} had no supply"
    for name, unit, values, nominal, width in (
        ("voltage", "V", ending[:, :2], grid.voltage, grid.voltage * grid.bands.voltage),
        ("frequency", "Hz", ending[:, 2:], grid.frequency, grid.bands.frequency),
    ):
        if abs((farthest := values.flat[abs(values - nominal).argmax()]) - nominal) > width:
            band = f"{nominal - width:,g} to {nominal + width:,g} {unit}"
            yield f"the {name} was {farthest:,.5g} {unit}, outside its band of {band}"
