"""A grid former that the product has never heard of: a fixed voltage behind an impedance, with P-ω droop.

A test that uses the fixture `toys` may list it under `grid.toys`, in memory.
"""

import math
from dataclasses import dataclass
from typing import Literal

import pytest

from gridchorus import Scenario
from gridchorus_agents import Law
from gridchorus_plant.devices.base import (
    METERS,
    SECTIONS,
    Circuit,
    Command,
    Device,
    Dynamics,
    Equation,
    TripStage,
)
from gridchorus_plant.events import EVENT_TYPES  # noqa: F401 (listed before this file adds its own)
from gridchorus_plant.state import SwitchDevice

V, W = 400.0, 100 * math.pi


@dataclass(frozen=True, kw_only=True)
class Toy(Device):
    bus: str
    rating: float = 50e3
    r: float = 0.1
    x: float = 0.3
    droop: float = 5e-5
    cutoff: float = 20.0
    on: bool = True
    section, noun, switch_off, forms_grid = "toys", "toy", "toy_off", True

    @property
    def in_service(self):
        return self.on

    @property
    def terminals(self):
        return {"bus": self.bus}

    def circuit(self, x, grid):
        l, i = self.x / grid.omega, x.output_current
        rate = x.emf - x.v_bus - complex(self.r, self.x) * i - l * x.slip_current
        return Circuit({"output_current": Equation("A", l, rate) if self.on else Equation("A", 0, -i)}, [-i])

    def dynamics(self):
        states = {"angle": "rad", "p_filter": "W"}
        return Dynamics(states, (*METERS, "peak_v"), _equations, _meter, inputs=["emf", "slip_current"])

    def parameters(self, grid):
        nominal = {"nominal_omega": grid.omega, "nominal_voltage": grid.voltage}
        return {"droop": self.droop, "cutoff": self.cutoff, "shift": 0.0, **nominal}

    def readings(self):
        return METERS

    def commands(self, grid):
        return {"shift": Command("shift", "rad/s", 0.0)}

    def trips(self, grid):
        return [TripStage("overload", "p", 1, self.rating, 0.1)] if self.on else []


def _equations(u):
    power = u.v_bus * u.output_current.conjugate()
    u.p, u.q = power.real, power.imag
    u.d_p_filter = u.cutoff * (u.p - u.p_filter)
    u.d_angle = u.shift - u.droop * u.p_filter
    u.omega = u.nominal_omega + u.d_angle
    u.emf, u.slip_current = u.nominal_voltage, 1j * u.d_angle * u.output_current


def _meter(u):
    u.v = abs(u.v_bus)
    u.peak_v = max(u.peak_v, u.v)


@dataclass(frozen=True, kw_only=True)
class ToyOff(SwitchDevice):
    do: Literal["toy_off"]
    toy: str
    section, noun = "toys", "toy"


class Restoring(Law):
    """Integrates the frequency error into the toy's `shift`."""

    @dataclass(frozen=True)
    class Settings:
        gain: float = 2.0

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.shift = 0.0

    def tell(self, now):
        return {}

    def act(self, now, inbox):
        self.shift += self.settings.gain * self.site.period * (self.site.omega - now.omega)
        return {"shift": self.shift}


del SECTIONS["toys"]


@pytest.fixture
def toys(monkeypatch):
    """Makes the toy known, and gives an island that one toy feeds: a load of 8 Ω and nothing else."""
    monkeypatch.setitem(SECTIONS, "toys", Toy)
    grid = {
        "frequency": 50,
        "voltage": V,
        "toys": {"toy": {"bus": "a"}},
        "loads": {"load": {"bus": "a", "r": 8}},
    }
    return Scenario({"format": 1, "duration": 2, "grid": grid, "communication": {"period": 0.02}})


def resting(load_r, toy=None):
    """Returns the toy's ω, V and P on a resistor, from phasors at the frequency that the droop gives."""
    toy, omega = toy or Toy(bus="a"), W
    for _ in range(20):
        v = V * load_r / abs(complex(toy.r + load_r, toy.x * omega / W))
        omega = W - toy.droop * v**2 / load_r
    return omega, v, v**2 / load_r
