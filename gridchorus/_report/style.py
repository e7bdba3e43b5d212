"""The colours, axes and limits that every picture shares."""

from typing import NamedTuple

import numpy as np

from gridchorus._results.setup import Setup
from gridchorus._results.table import Floats

# Blue, orange, purple and green as in the paper. They differ in lightness too, for colour-blind readers.
_FEW = ("#0072b2", "#e69f00", "#6a1b7a", "#009e73", "#56b4e9", "#d55e00", "#cc79a7", "#555555")
_MANY = ((68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (222, 205, 30))
"""Many curves take their colours from viridis, with its palest end darkened to show on white."""
NAMED = len(_FEW)
"""Up to this many grid formers have a colour and a legend entry of their own."""

CONDITIONS = {
    "dark": ("#1c2530", "dark grids"),
    "fault": ("#c1121f", "buses with a fault"),
    "off": ("#6b7480", "sources off the grid"),
    "dead": ("#d55e00", "agents dead"),
    "silent": ("#8c510a", "participants silent"),
    "paused": ("#e69f00", "agents paused"),
    "switched": ("#a98b2d", "devices or links switched"),
    "step": ("#1c2530", "devices that step"),
    "lie": ("#a23b9c", "lies"),
    "cut": ("#56b4e9", "links cut"),
    "impaired": ("#2a7f9e", "changes to the faults of links"),
    "setting": ("#c3cad2", "settings of links"),
    "profile": ("#b5d3b8", "profiles"),
    "clock": ("#c3cad2", "agents with clocks of their own"),
}
"""A timeline shows these kinds of condition, from the top down. Each has a colour and a plural."""


class Panel(NamedTuple):
    title: str
    symbol: str
    unit: str
    least: float
    """The axis spans at least this much, so that rounding noise does not look like an event."""


PANELS = {
    "f": Panel("Frequency", "f", "Hz", 0.002),
    "v": Panel("Voltage", "V", "V", 0.5),
    "p": Panel("Active power", "P", "kW", 0.1),
    "q": Panel("Reactive power", "Q", "kvar", 0.1),
}
WAVEFORMS = {
    "v": PANELS["v"],
    "i": Panel("Current", "I", "A", 0.1),
    "f": PANELS["f"],
    "p": PANELS["p"],
    "q": PANELS["q"],
    "angle": Panel("Angle, in a frame that turns at nominal frequency", "δ", "°", 0.1),
}
_RECORDED = {
    "p_w": (PANELS["p"], 1e-3),
    "q_var": (PANELS["q"], 1e-3),
    "closed": (Panel("Position", "Closed", "", 1.0), 1.0),
    "angle_deg": (Panel("Angle between the ends", "δ", "°", 0.1), 1.0),
    "charge": (Panel("Battery charge", "Charge", "%", 0.1), 100.0),
}


class Group(NamedTuple):
    """A plot of one thing that devices of one kind add to the trace."""

    panel: Panel
    scale: float
    """This factor turns the trace's unit into the panel's."""
    key: str
    """The column of the device `name` is `<prefix><name>.<key>`."""
    colours: dict[str, str]
    """Each device of the group has its colour here, by name."""
    prefix: str = ""


def device_groups(setup: Setup) -> dict[str, Group]:
    groups: dict[str, Group] = {}
    of_formers = former_colours(setup)
    for section, named in setup.grid.devices().items():
        # From the far end of the palette, so as not to be taken for the grid formers.
        own = dict(zip(named, reversed(colours(max(len(named), NAMED))), strict=False))
        for name, device in named.items():
            for key, signal in device.columns().items():
                panel, scale = _RECORDED.get(key, (Panel(key, key, signal.unit, 1e-9), 1.0))
                group = Group(
                    panel._replace(title=f"{panel.title} of {section}"), scale, key, {}, device.heading("")
                )
                groups.setdefault(f"{section}-{key}", group).colours[name] = of_formers.get(name, own[name])
    if batteries := {name: of_formers[name] for name, cig in setup.cigs.items() if cig.battery}:
        groups["charge"] = Group(*_RECORDED["charge"], "charge", batteries)
    return groups


def former_colours(setup: Setup) -> dict[str, str]:
    return dict(zip(setup.formers, colours(len(setup.formers)), strict=True))


def colours(count: int) -> list[str]:
    if count <= NAMED:
        return list(_FEW[:count])
    along = np.linspace(0, len(_MANY) - 1, count)
    channels = [np.interp(along, range(len(_MANY)), channel) for channel in zip(*_MANY, strict=True)]
    return ["#" + bytes(map(round, rgb)).hex() for rgb in zip(*channels, strict=True)]


def plotted_ratings(setup: Setup) -> Floats:
    """Returns a power by which to scale each grid former's curves: its rating, or 100 kVA if it has none."""
    return np.nan_to_num([one.rating for one in setup.formers.values()], nan=1e5)


def limits(setup: Setup) -> dict[str, list[float]]:
    """Returns the levels that are marked on each panel: the bands, and the smallest rating, if any."""
    grid, ratings = setup.grid, [one.rating / 1e3 for one in setup.formers.values() if one.rating > 0]
    return {
        "f": [grid.frequency - grid.bands.frequency, grid.frequency + grid.bands.frequency],
        "v": [grid.voltage * (1 - grid.bands.voltage), grid.voltage * (1 + grid.bands.voltage)],
    } | {key: [-min(ratings), min(ratings)] for key in "pq" if ratings}
