"""A load: series RL (the paper's section II) or RC, with shares of constant power and constant current."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, Self

from gridchorus_plant.devices import sensor
from gridchorus_plant.devices.base import (
    METERS,
    Circuit,
    Command,
    Device,
    Dynamics,
    Equation,
    Nominal,
    Signal,
    capacitor,
    series_rl,
)
from gridchorus_plant.state import DeviceEvent, State, SwitchDevice
from gridchorus_wire.events import listed
from gridchorus_wire.mistakes import Findings
from gridchorus_wire.units import DERIVED, Fraction, Henries, Ohms, Period, Quantity, Vars

_LOWEST_VOLTAGE = 0.7
"""Below this voltage, per unit, a load that holds its power or current is an impedance."""
_REFINED = 1e-9
_FORMATS = {
    "r": ("R = {:.4g} Ω", 1),
    "x": ("X = {:.4g} Ω", 1),
    "l": ("L = {:.4g} mH", 1e3),
    "p": ("{:g} kW", 1e-3),
    "q": ("{:g} kvar", 1e-3),
}


@dataclass(frozen=True, kw_only=True)
class LoadSize:
    """A load is given by `r` with `x` or `l`, or else by the `p` and `q` it draws at nominal voltage."""

    r: Ohms | None = None
    x: Annotated[float, Quantity("ohm", minimum=-math.inf)] | None = None
    """The reactance of a capacitor is negative."""
    l: Henries | None = None
    p: Annotated[float, Quantity("W")] | None = None
    q: Vars | None = None

    def impedance(self, voltage: float, omega: float, old: complex = 0j) -> complex:
        """Returns R + jX at nominal frequency, or 0 for no load. What is left out is kept from `old`."""
        if self.p is None and self.q is None:
            x = self.x if self.l is None else self.l * omega
            return complex(old.real if self.r is None else self.r, old.imag if x is None else x)
        drawn = voltage**2 / old.conjugate() if old else 0j
        power = complex(drawn.real if self.p is None else self.p, drawn.imag if self.q is None else self.q)
        return voltage**2 / power.conjugate() if power else 0j

    def no_size(self, switch: str) -> str:
        if self.p is None and self.q is None:
            remedy = "give r, x or l above zero, or else p or q"
            return f"the load has no impedance, which is a short circuit; {remedy}"
        return f"the load draws nothing; give p or q above zero, or switch it off with {switch}"


@dataclass(frozen=True, kw_only=True)
class Load(LoadSize, Device):
    bus: str
    constant_power: Fraction = 0.0
    constant_current: Fraction = 0.0
    """The share that is neither is a constant impedance."""
    recovery: Period = 0.1
    """The shares of constant power and current follow the voltage with this time constant."""
    on: bool = True
    served: float = field(default=1.0, metadata=DERIVED)
    """The load's agent lets it draw this part of whatever size events and profiles give it."""

    section, noun, own_name = "loads", "load", False

    @property
    def glyph(self) -> str:
        if min(self.x or 0, self.q or 0) >= 0:
            return "M0 -10v4M-7 -6h14l-7 13z"
        if self.p or self.r:  # a capacitor in series with the rest
            return "M-7 -10h14M-7 -6h14M0 -6v4M-6 -2h12l-6 11z"
        return "M0 -10v5M-8 -5h16M-8 0h16M0 0v7M-4 7h8"

    @property
    def in_service(self) -> bool:
        return self.on

    @property
    def recovering(self) -> float:
        return min(self.constant_power + self.constant_current, 1.0)

    @property
    def terminals(self) -> dict[str, str]:
        return {"bus": self.bus}

    def check(self, grid: Nominal, base: float) -> Findings:
        if not any(getattr(self, key) for key in _FORMATS):
            yield (), self.no_size("on: false")
        if self.constant_power + self.constant_current > 1 + 1e-9:
            yield ("constant_current",), "with constant_power this is more than 100 %; lower one of them"

    def fastest_rate(self) -> float:
        return max(1 / self.recovery if self.recovering else 0.0, sensor.SMOOTHING * self.metered)

    def circuit(self, x: Any, grid: Nominal) -> Circuit:
        whole = (self.on and self.served > 0) * self.impedance(grid.voltage, grid.omega)
        # A part of the load draws what all of it would at that part of the voltage.
        v = self.served * x.v_bus + x.shed_voltage if self.has_agent else x.v_bus
        z = whole / (1 - self.recovering) if self.recovering < 1 else 0j
        if z.imag >= 0:
            equations = {"current": series_rl(x, v, z, grid.omega)}
        else:
            equations = {
                "current": Equation("A", 0, v - x.voltage - z.real * x.current),
                "voltage": capacitor(x.voltage, x.current, -1 / (grid.omega * z.imag), grid.omega),
            }
        drawn = x.current
        if self.recovering:
            # These shares draw i = y (1 + excess) v, at any frequency. The input is excess · v.
            y = self.recovering / whole if whole else 0
            equations["held_current"] = Equation("A", 0, y * (v + x.excess_voltage) - x.held_current)
            drawn = drawn + x.held_current
        if self.metered:
            equations["drawn_current"] = Equation("A", 0, drawn - x.drawn_current)
            equations["tracked"] = sensor.tracking(x.tracked, x.v_bus)
        return Circuit(equations, [drawn])

    def dynamics(self) -> Dynamics | None:
        if not self.metered:
            plain = Dynamics({"excess": ""}, (), _recover, inputs=["excess_voltage"], refine=_refine)
            return plain if self.recovering else None
        metered = Dynamics({"slip": "rad/s"}, (*METERS,), _track, _meter)
        if self.has_agent:
            metered = metered._replace(
                variables=(*METERS, "served_set"), equations=_serve, inputs=["shed_voltage"]
            )
        if not self.recovering:
            return metered
        states, inputs = {**metered.states, "excess": ""}, [*metered.inputs, "excess_voltage"]
        equations, refine = (
            (_serve_and_recover, _refine_served) if self.has_agent else (_track_and_recover, _refine)
        )
        return metered._replace(states=states, equations=equations, inputs=inputs, refine=refine)

    def parameters(self, grid: Nominal) -> dict[str, float]:
        values = {}
        if self.recovering:
            share = self.constant_power / (self.constant_power + self.constant_current)
            values = {"power_share": share, "recovery": self.recovery, "nominal_voltage": grid.voltage}
        if self.metered:
            values |= {"on": self.on, "served": self.served}
            values |= {"nominal_voltage": grid.voltage, "nominal_omega": grid.omega}
        return values

    def readings(self) -> Mapping[str, Signal]:
        return METERS

    def commands(self, grid: Nominal) -> Mapping[str, Command]:
        return {"served": Command("served_set", "", 1.0, minimum=0.0, maximum=1.0)}

    def commanded(self, commands: Mapping[str, float]) -> Self:
        return replace(self, served=commands["served"])

    def columns(self) -> Mapping[str, Signal]:
        return {"p_w": METERS["p"], "q_var": METERS["q"]} if self.metered else {}

    def resized(self, size: LoadSize, grid: Nominal) -> Self:
        z = size.impedance(grid.voltage, grid.omega, self.impedance(grid.voltage, grid.omega))
        return replace(self, r=z.real, x=z.imag, l=None, p=None, q=None)

    def playing(self, key: str, value: float, grid: Nominal) -> Self:
        return self.resized(LoadSize(**{key: value}), grid)


def _recover(u: Any) -> None:
    """The admittance tends to the one that holds the power, 1/V², or the current, 1/V."""
    v = max(math.sqrt(u.v_bus.real**2 + u.v_bus.imag**2) / u.nominal_voltage, _LOWEST_VOLTAGE)
    wanted = u.power_share / v**2 + (1 - u.power_share) / v
    u.d_excess = (wanted - 1 - u.excess) / u.recovery
    u.excess_voltage = u.excess * u.v_bus


def _refine(u: Any) -> bool:
    return _approach(u, u.excess)


def _refine_served(u: Any) -> bool:
    return _approach(u, u.excess * u.served_set)


def _approach(u: Any, excess: float) -> bool:
    """Moves the input towards excess · v, and says whether it was off. A whole move could overshoot."""
    off = excess * u.v_bus - u.excess_voltage
    u.excess_voltage += off * (1 / (1 + max(u.excess, 0.0)))
    return bool(off.real**2 + off.imag**2 > (_REFINED * u.nominal_voltage) ** 2)


def _track(u: Any) -> None:
    u.d_slip = sensor.slip_rate(u.slip, u.tracked, u.v_bus, u.nominal_voltage)


def _track_and_recover(u: Any) -> None:
    _track(u)
    _recover(u)


def _serve(u: Any) -> None:
    _track(u)
    # A run builds the circuit anew for each command, so this is zero. It shows the analysis what one does.
    u.shed_voltage = (u.served_set - u.served) * u.v_bus


def _serve_and_recover(u: Any) -> None:
    _serve(u)
    _recover(u)
    u.excess_voltage *= u.served_set


def _meter(u: Any) -> None:
    power = u.on * u.v_bus * u.drawn_current.conjugate()
    u.p, u.q, u.omega = power.real, power.imag, u.nominal_omega + u.slip
    u.v = abs(sensor.phasor(u.tracked, u.slip))


@dataclass(frozen=True, kw_only=True)
class SetLoad(LoadSize, DeviceEvent):
    do: Literal["set_load"]
    load: str

    section, noun = "loads", "load"

    def check(self, state: State) -> Findings:
        yield from super().check(state)
        if not listed(self, _FORMATS):
            yield (), "this sets nothing; give r, x or l, or else p or q"
        elif (self.p, self.q) != (None, None) and (self.r, self.x, self.l) != (None, None, None):
            yield (), "impedance and power cannot both be given; use r, x and l, or else p and q"
        elif None not in (self.x, self.l):
            yield (), "x and l cannot both be given; leave one out"
        elif (
            self.load in state.devices["loads"]
            and not (new := self.device(state).resized(self, state.grid)).r
            and not new.x
        ):
            yield (), self.no_size("do: load_off")

    def apply(self, state: State) -> None:
        state.devices["loads"][self.load] = self.device(state).resized(self, state.grid)
        self.override(state, *([key for key in "pq" if getattr(self, key) is not None] or "pq"))

    def describe(self) -> str:
        return f"{self.load} set to {', '.join(listed(self, _FORMATS))}"


@dataclass(frozen=True, kw_only=True)
class SwitchLoad(SwitchDevice):
    do: Literal["load_on", "load_off"]
    load: str
    section, noun = "loads", "load"
