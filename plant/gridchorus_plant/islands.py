"""What follows from which devices share an island."""

import cmath
import math
from collections.abc import Mapping
from itertools import combinations
from typing import TYPE_CHECKING

from gridchorus_plant.devices.base import Device, Nominal
from gridchorus_plant.devices.firmware import DEAD_BUS
from gridchorus_plant.solver.nodal import fed_buses
from gridchorus_plant.state import Key, State
from gridchorus_wire.events import Event

if TYPE_CHECKING:  # checking a scenario needs no numpy
    from gridchorus_plant.solver.network import Network

_SAME_FREQUENCY = 1e-9


def fixed_frequencies(devices: Mapping[Key, Device], grid: Nominal) -> dict[Key, float]:
    """Returns the frequency of each device in service that imposes one on its island."""
    found = ((key, one.fixed_frequency(grid)) for key, one in devices.items() if one.forms_grid)
    return {key: frequency for key, frequency in found if frequency and devices[key].in_service}


def frequency_conflict(devices: Mapping[Key, Device], grid: Nominal) -> str | None:
    """Describes two sources at different frequencies on one island, which would slip poles for ever."""
    for (a, first), (b, second) in combinations(fixed_frequencies(devices, grid).items(), 2):
        differ = abs(first - second) > _SAME_FREQUENCY
        if differ and devices[b].bus_name in fed_buses(devices.values(), [devices[a].bus_name]):
            return (
                f"the sources {a[1]} at {first:.12g} Hz and {b[1]} at {second:.12g} Hz are on one island, "
                "which has one frequency; give both the same, or keep a line between them open"
            )
    return None


def closing_angle(event: Event, state: State, network: "Network") -> float | None:
    """Returns the angle in degrees across a switch that an event closes, if it joins two live islands.

    The state has had the event, and the network has not.
    """
    dead = DEAD_BUS * network.grid.voltage
    if buses := event.joins(state):
        a, b = (network.buses[bus] for bus in buses)
        if min(abs(network.nodes[[a, b]])) > dead and network.island[a] != network.island[b]:
            return round(math.degrees(cmath.phase(network.nodes[a] / network.nodes[b])), 2)
    elif (source := state.devices.get("sources", {}).get(event.subject)) and source.in_service:
        key, bus = ("sources", event.subject), network.nodes[network.buses[source.bus_name]]
        if abs(bus) > dead and not network.parts[key].device.in_service:
            return round(math.degrees(cmath.phase(cmath.rect(1, network.record(key)["angle"]) / bus)), 2)
    return None
