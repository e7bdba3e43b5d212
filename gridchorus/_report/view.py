"""A run reduced to what can be drawn, for pages and print alike."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from gridchorus._errors import InputError
from gridchorus._report import timeline
from gridchorus._report.conditions import Condition, Held, Switches, read_log
from gridchorus._report.samples import Buses, Waveforms, read_buses, read_waveforms
from gridchorus._report.style import device_groups, plotted_ratings
from gridchorus._report.thinning import Curve, Thinner
from gridchorus._report.traffic import Traffic, read_traffic
from gridchorus._results.finish import judged
from gridchorus._results.setup import Setup
from gridchorus._results.store import FolderStore, Store
from gridchorus._results.summary import Summary
from gridchorus._results.table import Floats
from gridchorus_plant.events import device_in

_CURVES = ("f", "v", "p", "q", "estimate", "mean")
_MAX_MEANS = 8
"""The true mean voltage is drawn for this many islands."""


@dataclass
class View:
    store: Store
    setup: Setup
    summary: Summary
    curves: dict[str, list[Curve]] = field(default_factory=dict)
    """f, v, p, q and `estimate` have a curve for each grid former, in Hz, V, kW and kvar. `mean` is the true
    mean voltage of each island, `buses` their lowest and highest, and the rest are `style.device_groups`."""
    off: dict[str, Switches] = field(default_factory=dict)
    """Each grid former was off the grid at these times."""
    dead: dict[str, Switches] = field(default_factory=dict)
    """Each agent was dead at these times."""
    held: Held = field(default_factory=dict)
    traffic: Traffic = field(default_factory=Traffic)
    buses: Buses | None = None
    waveforms: Waveforms | None = None
    lost: dict[str, str] = field(default_factory=dict)
    """Each table that could not be read has the reason here."""
    end: float = 0.0
    energised: float = 0.0
    """The mean voltage first reached its band at this time. The rise before it is left off the scale."""
    thinned: bool = False

    @cached_property
    def events(self) -> timeline.Events:
        stages = [time for time in self.setup.milestones if 0 < time < self.end]
        return timeline.events(self.summary.events, stages)

    @property
    def lanes(self) -> list[timeline.Lane]:
        return timeline.lanes(self.held, self.end)

    @property
    def dark(self) -> Switches:
        """Returns the times at which the grid went dark and came back."""
        return [at for span in self.summary.metrics.dark for at in (span.from_s, span.to_s) if at is not None]


def read_view(run: Path | Store, share: int = 1) -> View:
    """Reads a run, thinned so that `share` such runs fit on one page."""
    store = judged(FolderStore(run) if isinstance(run, Path) else run)
    view, count = View(store, store.setup, store.summary), len(store.setup.formers)
    _read_trace(view, share)
    _time_trips(view)
    view.held = read_log(store.setup, store.summary.events)
    from_trace = {Condition("dark", "the grid is dark"): view.dark}
    from_trace |= {Condition("off", f"{name} off the grid"): times for name, times in view.off.items()}
    from_trace |= {Condition("dead", f"agent {name} dead"): times for name, times in view.dead.items()}
    view.held |= {condition: times for condition, times in from_trace.items() if times}
    with _unless_lost(view, "links"):
        view.traffic = read_traffic(store)
    with _unless_lost(view, "buses"):
        view.buses = read_buses(store)
    with _unless_lost(view, "waveforms"):
        view.waveforms = read_waveforms(store, view.off, _buckets(2 * count * share))
    return view


@contextmanager
def _unless_lost(view: View, table: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        view.lost[table] = str(error)


def _buckets(curves: int) -> int:
    return min(max(32_000 // curves, 50), 5000)


def _read_trace(view: View, share: int) -> None:
    grid, formers, agents = view.setup.grid, view.setup.formers, view.setup.all_agents
    count, power = len(formers), plotted_ratings(view.setup) / 2e3
    estimates = [f"{one.agent}.v_estimate" for one in formers.values()]
    volts, means = np.full(count, grid.voltage / 10), min(count, _MAX_MEANS)
    scales = [np.full(count, 0.1), volts, power, power, volts, volts[:means], volts[[0, 0]]]
    thinner = Thinner(np.hstack(scales), _buckets(count * share))
    groups = device_groups(view.setup)
    sizes = {key: len(group.colours) for key, group in groups.items()}
    of_devices = {key: Thinner(np.ones(size), _buckets(4 * size * share)) for key, size in sizes.items()}
    switches: list[Switches] = [[] for _ in range(count + len(agents))]
    before, rows, energised = np.ones((1, len(switches)), bool), 0, None

    for block in view.store.rows():
        time, island, on = block.time, block.island, block.on
        ticks = rows + np.arange(len(time))
        f, v, p, q, estimate = (
            np.where(on, values, np.nan)
            for values in (block.f, block.v, block.p, block.q, block.columns(estimates))
        )
        mean, buses = _island_means(v, island, means), [block.column("bus_min_v"), block.column("bus_max_v")]
        thinner.add(ticks, np.column_stack([f, v, p / 1e3, q / 1e3, estimate, mean, *buses]))
        for key, group in groups.items():
            columns = [block.column(f"{group.prefix}{name}.{group.key}") for name in group.colours]
            of_devices[key].add(ticks, group.scale * np.column_stack(columns))
        rows, view.end = rows + len(time), float(time[-1])

        well = np.vstack([before, np.hstack([on, block.columns([f"{name}.alive" for name in agents]) != 0])])
        for row, column in zip(*np.nonzero(well[1:] != well[:-1]), strict=True):
            switches[column].append(float(time[row]))
        before = well[-1:]
        if energised is None and (up := (mean >= grid.voltage * (1 - grid.bands.voltage)).any(axis=1)).any():
            energised = float(time[up.argmax()])

    *curves, lowest, highest = thinner.curves()
    view.curves = {key: curves[n * count : (n + 1) * count] for n, key in enumerate(_CURVES)}
    view.curves |= {"buses": [lowest, highest]} | {key: one.curves() for key, one in of_devices.items()}
    view.energised = energised or 0.0
    view.thinned = any(len(curve.ticks) < rows for group in view.curves.values() for curve in group)
    view.off = dict(zip(formers, switches[:count], strict=True))
    view.dead = dict(zip(agents, switches[count:], strict=True))


def _time_trips(view: View) -> None:
    """Moves each trip from the tick at which the trace shows it to the exact time that the log has."""
    for entry in view.summary.events:
        if entry["do"] == "tripped" and (off := view.off.get(device_in(entry)[1])):
            n = bisect_left(off, entry["at"])
            if n % 2 == 0 and n < len(off) and off[n] - entry["at"] < view.setup.communication.period:
                off[n] = entry["at"]


def _island_means(v: Floats, island: Floats, count: int) -> Floats:
    """Returns the mean voltage, with a column for each of the first `count` live islands."""
    result = np.full((len(v), count), np.nan)
    column = np.zeros(len(v), int)
    for number in np.unique(island[island > 0]):
        part = island == number
        rows = np.flatnonzero(part.any(axis=1) & (column < count))
        result[rows, column[rows]] = np.where(part, v, 0).sum(axis=1)[rows] / part.sum(axis=1)[rows]
        column[rows] += 1
    return result
