"""The colours, axes and limits that every picture shares."""

from typing import NamedTuple

import numpy as np

from gridchorus._results.setup import Setup

# Blue, orange, purple and green as in the paper. They differ in lightness too, for colour-blind readers.
_FEW = ("#0072b2", "#e69f00", "#6a1b7a", "#009e73", "#56b4e9", "#d55e00", "#cc79a7", "#555555")
_MANY = ((68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (222, 205, 30))
"""Viridis, with its palest end darkened to show on white."""
NAMED = len(_FEW)
"""Up to this many CIGs have a colour and a legend entry of their own."""

CONDITIONS = {
    "dark": ("#1c2530", "dark grids"),
    "fault": ("#c1121f", "buses with a fault"),
    "off": ("#6b7480", "CIGs off the grid"),
    "dead": ("#d55e00", "agents dead"),
    "switched": ("#a98b2d", "devices or links switched"),
    "step": ("#1c2530", "devices that step"),
    "lie": ("#a23b9c", "lies"),
    "cut": ("#56b4e9", "links cut"),
    "impaired": ("#2a7f9e", "changes to the faults of links"),
    "setting": ("#c3cad2", "settings of links"),
    "profile": ("#b5d3b8", "profiles"),
    "clock": ("#c3cad2", "CIGs with clocks of their own"),
}
"""The kinds in a timeline, from the top down: each one's colour, and what several of it are called."""


class Panel(NamedTuple):
    title: str
    symbol: str
    unit: str
    least: float
    """The narrowest range of the axis, so that rounding noise does not look like an event."""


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
    "charge": (Panel("Battery charge", "Charge", "%", 0.1), 100.0),
}


class Group(NamedTuple):
    """A plot of one thing that devices of one kind add to the trace."""

    panel: Panel
    scale: float
    """From the trace's unit to the panel's."""
    key: str
    """The column of the device `name` is `name.key`."""
    colours: dict[str, str]
    """By the name of each device."""


def device_groups(setup: Setup) -> dict[str, Group]:
    groups: dict[str, Group] = {}
    of_cigs = dict(zip(setup.cigs, colours(len(setup.cigs)), strict=True))
    for section, named in setup.grid.devices().items():
        # From the far end of the palette, so as not to be taken for the CIGs.
        own = dict(zip(named, reversed(colours(max(len(named), NAMED))), strict=False))
        for name, device in named.items():
            for key in device.columns():
                panel, scale = _RECORDED.get(key, (Panel(key, key, "", 1e-9), 1.0))
                group = Group(panel._replace(title=f"{panel.title} of {section}"), scale, key, {})
                groups.setdefault(f"{section}-{key}", group).colours[name] = own[name]
    if batteries := {name: of_cigs[name] for name, cig in setup.cigs.items() if cig.battery}:
        groups["charge"] = Group(*_RECORDED["charge"], "charge", batteries)
    return groups


def colours(count: int) -> list[str]:
    if count <= NAMED:
        return list(_FEW[:count])
    along = np.linspace(0, len(_MANY) - 1, count)
    channels = [np.interp(along, range(len(_MANY)), channel) for channel in zip(*_MANY, strict=True)]
    return ["#" + bytes(map(round, rgb)).hex() for rgb in zip(*channels, strict=True)]


def limits(setup: Setup) -> dict[str, list[float]]:
    """The levels marked on each panel: the bands, and the smallest rating."""
    grid, rating = setup.grid, min(cig.rating for cig in setup.cigs.values()) / 1e3
    return {
        "f": [grid.frequency - grid.bands.frequency, grid.frequency + grid.bands.frequency],
        "v": [grid.voltage * (1 - grid.bands.voltage), grid.voltage * (1 + grid.bands.voltage)],
        "p": [-rating, rating],
        "q": [-rating, rating],
    }
