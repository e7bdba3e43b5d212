"""Reads an agent's `noise`, whose units are those of its device's readings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from gridchorus._scenario import scalars
from gridchorus._scenario.model import Spec
from gridchorus_wire.mistakes import Finding, KeyPath, unknown
from gridchorus_wire.units import Quantity

_FLAGS = ("limited", "closed")


def is_noise(path: KeyPath) -> bool:
    return len(path) == 4 and path[0] in ("cigs", "agents") and path[2] == "noise"


def with_noise(spec: Spec, written: Mapping[KeyPath, str], mistakes: list[Finding]) -> Spec:
    """Returns the scenario with each `written` standard deviation in SI units, and adds to `mistakes`."""
    if not written:
        return spec
    found: dict[str, dict[str, float]] = {name: {} for name in spec.all_agents}
    for path, text in written.items():
        agent, reading = str(path[1]), str(path[3])
        try:
            found[agent][reading] = _deviation(spec, agent, reading, text)
        except ValueError as error:
            mistakes.append((path, str(error)))
    return replace(
        spec,
        cigs={name: replace(one, noise=found[name]) for name, one in spec.cigs.items()},
        agents={name: replace(one, noise=found[name]) for name, one in spec.agents.items()},
    )


def noisy_agents(spec: Spec) -> Iterator[str]:
    return (name for name, agent in spec.all_agents.items() if any(agent.noise.values()))


def without_noise(spec: Spec) -> Spec:
    if not any(noisy_agents(spec)):
        return spec
    return replace(
        spec,
        cigs={name: replace(one, noise={}) for name, one in spec.cigs.items()},
        agents={name: replace(one, noise={}) for name, one in spec.agents.items()},
    )


def _deviation(spec: Spec, agent: str, reading: str, text: str) -> float:
    rating: float | None
    if agent in spec.cigs:
        readings, rating = spec.cigs[agent].readings(), spec.cigs[agent].rating
    elif key := spec.agents[agent].device:
        device = spec.grid.devices()[key[0]][key[1]]
        readings, rating = device.readings(), device.rated_power
    else:
        raise ValueError("this agent has no device, and so measures nothing; leave `noise` out")
    if reading not in (known := [name for name in readings if name not in _FLAGS]):
        raise ValueError(unknown("reading", reading, known))
    unit, typed = readings[reading].unit, text.strip().lower()
    if not unit:
        return scalars.number(text, Quantity("%", maximum=1.0))
    if typed.endswith(("%", "pu", "p.u.", "ppm")):
        bases = {"V": spec.grid.voltage, "rad/s": spec.grid.omega, "W": rating, "var": rating}
        if not (base := bases.get(unit)):
            raise ValueError(f"{reading} has no nominal value or rating here; give its noise in {unit}")
        return base * scalars.number(text, Quantity("%"))
    if unit == "rad/s" and typed.endswith("hz"):
        return math.tau * scalars.number(text, Quantity("Hz"))
    return scalars.number(text, Quantity(unit))
