"""Finds fast instabilities that the integration step damps away. It needs neither scipy nor the kernel.

They come from the inner loops against filters and lines, so the devices' linear circuits are enough.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from gridchorus._analysis.elimination import eliminate
from gridchorus._scenario.model import Spec
from gridchorus_plant.devices.base import Device
from gridchorus_plant.devices.inverter import Converter
from gridchorus_plant.solver.matrices import Array, amplification, matrices_of
from gridchorus_plant.state import State
from gridchorus_wire.graphs import search
from gridchorus_wire.notes import Note

_NEAREST = 40
"""This many devices around a CIG are looked at together."""
_CIRCUITS, _TICKS = 4, 20
"""At most so many circuits are looked at, from so many of the ticks that have events."""


def find_hidden(spec: Spec) -> list[str]:
    for devices in islice(_circuits(spec), _CIRCUITS):
        with np.errstate(all="ignore"):
            rates = _eigenvalues(devices, spec)
        if notes := hidden_by_step(spec, rates):
            return notes
    return []


def hidden_by_step(spec: Spec, rates: Array) -> list[str]:
    """Returns a note if a run would show less than half the growth of a mode, and no faster one."""
    period = spec.communication.period
    step = spec.grid.shortest_step(period)
    # Rounding alone gives an undamped resonance less growth than this.
    rates = rates[rates.real > 1e-9 * abs(rates).max(initial=0) + 1e-3]

    def hides(step: float) -> bool:
        return bool(np.log(abs(amplification(rates * step))).max() / step < rates.real.max() / 2)

    if not len(rates) or not hides(step):
        return []
    rate, enough = rates[rates.real.argmax()], 10.0 ** math.floor(math.log10(step))
    while hides(enough) and enough > 1e-15:
        enough /= 10
    text = (
        f"the grid is unstable: a mode grows at {rate.real:.3g}/s at {abs(rate.imag) / math.tau:.0f} Hz, "
        f"which steps of {step * 1e6:.3g} us hide from a run; grid.step: {enough * 1e6:g} us shows it"
    )
    return [Note("hidden by the step", text)]


def _circuits(spec: Spec) -> Iterator[list[Device]]:
    """Yields the circuits around unlike CIGs, at the start and after the first events."""
    seen: list[list[Device]] = []
    for state in _states(spec):
        anything: Any = None  # a circuit does not depend on the primary control
        cigs = [
            Converter(inverter=cig, control=anything, closed=True)
            for name, cig in spec.cigs.items()
            if state.connected[name]
        ]
        at_bus: defaultdict[str, list[Device]] = defaultdict(list)
        for device in (*cigs, *(one for named in state.devices.values() for one in named.values())):
            for bus in device.terminals.values() if device.in_service else ():
                at_bus[bus].append(device)
        onward = {bus: [end for one in at_bus[bus] for end in one.terminals.values()] for bus in at_bus}
        covered = set()
        for cig in cigs:
            if _design(cig) not in covered:
                near = _around(cig.inverter.bus, at_bus, onward)
                covered |= {_design(cig), *(_design(one) for one in near if isinstance(one, Converter))}
                if near not in seen:
                    seen.append(near)
                    yield near


def _states(spec: Spec) -> Iterator[State]:
    yield spec.initial_state()
    for _, events, state in islice(spec.history(), _TICKS):
        if not all(event.on_links for event in events):
            yield state


def _design(cig: Converter) -> object:
    own = cig.inverter
    return own.filter, own.connector, own.voltage_loop, own.current_loop, own.virtual_impedance


def _around(bus: str, at_bus: dict[str, list[Device]], onward: dict[str, list[str]]) -> list[Device]:
    """Returns the devices that are nearest to a bus."""
    found: dict[int, Device] = {}
    for near, _ in search([bus], onward):
        found |= {id(device): device for device in at_bus[near]}
        if len(found) >= _NEAREST:
            break
    return list(found.values())[:_NEAREST]


def _eigenvalues(devices: Sequence[Device], spec: Spec) -> Array:
    parts = [matrices_of(device, spec.grid) for device in devices]
    buses = list(dict.fromkeys(bus for device in devices for bus in device.terminals.values()))
    mass = np.concatenate([*(part.mass for part in parts), np.zeros(len(buses))])
    rates, end = np.zeros((len(mass), len(mass)), complex), 0
    for device, part in zip(devices, parts, strict=True):
        own = slice(end, end := end + len(part.mass))
        ends = [buses.index(bus) - len(buses) for bus in device.terminals.values()]
        rates[own, own], rates[own, ends], rates[ends, own] = part.a, part.g, part.c
    a = eliminate(mass, rates, rates[:0]).rates
    return np.linalg.eigvals(a) if np.isfinite(a).all() else np.zeros(0, complex)
