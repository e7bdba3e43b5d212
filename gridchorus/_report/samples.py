"""What is not sampled at every tick: buses.csv and waveforms.csv. Each reader raises InputError."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridchorus._errors import InputError
from gridchorus._report.conditions import Switches
from gridchorus._report.style import NAMED, WAVEFORMS, colours, plotted_ratings
from gridchorus._report.thinning import Curve, Thinner
from gridchorus._results.store import Store
from gridchorus._results.table import Floats, Table

_COLUMNS = {"v": "v_v", "i": "i_a", "f": "f_hz", "p": "p_w", "q": "q_var", "angle": "angle_deg"}


class Buses(NamedTuple):
    names: list[str]
    times: Floats
    volts: Floats
    """The voltages have a row for each time."""


class Waveforms(NamedTuple):
    start: float
    step: float
    """A curve's `ticks` count these from `start`."""
    end: float
    curves: dict[str, list[Curve]]
    """Each of `style.WAVEFORMS` has a curve for each grid former, and `buses` one for each bus."""
    buses: list[tuple[str, str]]
    """Each bus has its name and colour here. Of many, only the "lowest" and the "highest" are kept."""


def read_buses(store: Store) -> Buses | None:
    if not (table := store.table("buses")):
        return None
    rows, columns = table.whole(), _bus_columns(table)
    return Buses(list(columns), rows[:, 0], table.select(rows, list(columns.values())))


def read_waveforms(store: Store, off: Mapping[str, Switches], buckets: int) -> Waveforms | None:
    """Reads waveforms.csv, with a gap in the curves of each grid former while it was `off` the grid."""
    if not (table := store.table("waveforms")):
        return None
    setup, count, buses = store.setup, len(store.setup.formers), _bus_columns(table)
    names = list(buses) if len(buses) <= NAMED else ["lowest", "highest"]
    rating, volts = plotted_ratings(setup), setup.grid.voltage
    large: dict[str, Floats | float] = {
        "v": volts / 10,
        "i": rating / volts / 4,
        "f": 0.1,
        "p": rating / 2e3,
        "q": rating / 2e3,
        "angle": 10,
    }
    scales = [np.broadcast_to(large[key], count) for key in WAVEFORMS]
    thinner = Thinner(np.hstack([*scales, np.full(len(names), volts / 10)]), buckets)
    rows, start, end = 0, 0.0, 0.0
    for block in table.blocks():
        time = block[:, 0]
        # A sample is taken before what happens at its time.
        gaps = np.column_stack([np.searchsorted(off[name], time) % 2 for name in setup.formers])
        parts = []
        for key in WAVEFORMS:
            values = table.select(block, [f"{name}.{_COLUMNS[key]}" for name in setup.formers], required=True)
            parts.append(np.where(gaps, np.nan, values / (1e3 if key in ("p", "q") else 1)))
        at_buses = table.select(block, list(buses.values()), required=True)
        if len(buses) > NAMED:
            at_buses = np.column_stack([at_buses.min(axis=1), at_buses.max(axis=1)])
        thinner.add(rows + np.arange(len(time)), np.hstack([*parts, at_buses]))
        rows, start, end = rows + len(time), start if rows else float(time[0]), float(time[-1])
    if rows < 2:
        return None
    curves = thinner.curves()
    by_key = {key: curves[n * count : (n + 1) * count] for n, key in enumerate(WAVEFORMS)}
    by_key["buses"] = curves[-len(names) :]
    named = list(zip(names, reversed(colours(NAMED)), strict=False))
    return Waveforms(start, (end - start) / (rows - 1), end, by_key, named)


def _bus_columns(table: Table) -> dict[str, str]:
    """Returns the column of each bus's voltage, by the name of the bus."""
    found = {name[4:-4]: name for name in table.columns if name.startswith("bus:") and name.endswith(".v_v")}
    if not found:
        raise InputError(f"{table.name} is damaged: it has no column for a bus")
    return found
