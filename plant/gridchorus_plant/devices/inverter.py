"""A CIG's hardware and firmware: LC filter, connector and inner loops (the paper's sections II and III-A)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

from gridchorus_plant.controls import PrimaryChoice
from gridchorus_plant.devices.base import (
    METERS,
    Circuit,
    Command,
    Device,
    Dynamics,
    Equation,
    Nominal,
    Signal,
    TripStage,
)
from gridchorus_plant.devices.battery import CHARGE, Battery, limit_power
from gridchorus_plant.devices.firmware import Limits
from gridchorus_plant.state import State
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.events import Event
from gridchorus_wire.mistakes import Findings, check_name
from gridchorus_wire.primary import PrimaryControl
from gridchorus_wire.units import Gain, Ohms, Positive, Quantity

_Inductance = Annotated[float, Quantity("H", positive=True)]
_ANTI_WINDUP = 1e-3
"""The voltage loop's integrator unwinds what the current limit clips within this many seconds."""
SETPOINTS = ("omega_set", "v_set", "p_set", "q_set")
_VARIABLES = (
    *SETPOINTS,
    "omega",
    "true_omega",
    "v",
    "p",
    "q",
    "p_seen",
    "q_seen",
    "limited",
    "peak_v",
    "peak_loading",
    "peak_current",
)


@dataclass(frozen=True, kw_only=True)
class Filter:
    r: Ohms
    l: _Inductance
    c: Annotated[float, Quantity("F", positive=True)]


@dataclass(frozen=True, kw_only=True)
class Connector:
    r: Ohms
    l: _Inductance


@dataclass(frozen=True, kw_only=True)
class CurrentLoop:
    kp: Positive
    ki: Positive


@dataclass(frozen=True, kw_only=True)
class VoltageLoop:
    kp: Gain
    ki: Positive
    feedforward: Gain


@dataclass(frozen=True, kw_only=True)
class VirtualImpedance:
    """The voltage reference falls by (r + jx) times the output current."""

    r: Ohms = 0.0
    x: Ohms = 0.0


@dataclass(frozen=True, kw_only=True)
class Inverter:
    bus: str
    rating: Annotated[float, Quantity("VA", positive=True)]
    filter: Filter
    connector: Connector
    voltage_loop: VoltageLoop
    current_loop: CurrentLoop
    limits: Limits = field(default_factory=Limits)
    virtual_impedance: VirtualImpedance | None = None
    primary: PrimaryChoice | None = None
    """This primary control takes the place of the law's own."""
    battery: Battery | None = None
    clock: AgentClock | None = None
    connected: bool = True
    """False keeps the CIG off until a `connect_cig` event."""

    def readings(self) -> Mapping[str, Signal]:
        """Returns what the agent measures, with the powers as the primary control sees them."""
        seen = METERS | {"p": Signal("p_seen", "W"), "q": Signal("q_seen", "var")}
        return seen | {"limited": Signal("limited", "")} | (CHARGE if self.battery else {})


@dataclass(frozen=True, kw_only=True)
class Converter(Device):
    """An inverter in the network, with its primary control and the position of its connector."""

    inverter: Inverter
    control: PrimaryControl
    closed: bool

    noun, switch_off, forms_grid = "cig", "trip_cig", True
    meters: ClassVar = METERS | {"omega": Signal("true_omega", "rad/s")}

    @property
    def in_service(self) -> bool:
        return self.closed

    @property
    def rated_power(self) -> float:
        return self.inverter.rating

    @property
    def _virtual_impedance(self) -> complex:
        given = self.inverter.virtual_impedance
        return complex(given.r, given.x) if given else 0j

    @property
    def terminals(self) -> dict[str, str]:
        return {"bus": self.inverter.bus}

    def circuit(self, x: Any, grid: Nominal) -> Circuit:
        lc, line = self.inverter.filter, self.inverter.connector
        outer, inner = self.inverter.voltage_loop, self.inverter.current_loop
        i, v, i_o = x.filter_current, x.voltage, x.output_current
        # The frame turns at ω. The nominal part of that is linear; the rest, the slip, comes as an input.
        jwv, jwi_o = 1j * grid.omega * v + x.slip_voltage, 1j * grid.omega * i_o + x.slip_current

        error = x.v_ref - self._virtual_impedance * i_o - v
        demand = outer.feedforward * i_o + lc.c * jwv + outer.kp * error + x.voltage_loop
        i_ref = demand + x.clipped
        bridge = inner.kp * (i_ref - i) + x.current_loop  # and jωLi, which cancels that term of the filter
        connector = Equation("A", line.l, v - x.v_bus - line.r * i_o - line.l * jwi_o)
        equations = {
            "filter_current": Equation("A", lc.l, bridge - v - lc.r * i),
            "voltage": Equation("V", lc.c, i - i_o - lc.c * jwv),
            "output_current": connector if self.closed else Equation("A", 0, -i_o),
            "voltage_loop": Equation("A", 1, outer.ki * error + x.clipped / _ANTI_WINDUP),
            "current_loop": Equation("V", 1, inner.ki * (i_ref - i)),
            "demand": Equation("A", 0, demand - x.demand),
        }
        return Circuit(equations, [-i_o])

    def dynamics(self) -> Dynamics:
        inputs = "v_ref", "slip_voltage", "slip_current", "clipped"
        plain = Dynamics(
            {"angle": "rad"}, _VARIABLES, _equations, _meter, _limit_current, self.control, inputs
        )
        battery = self.inverter.battery
        return battery.added_to(plain)._replace(equations=_equations_on_battery) if battery else plain

    def readings(self) -> Mapping[str, Signal]:
        return self.inverter.readings()

    def commands(self, grid: Nominal) -> Mapping[str, Command]:
        return {
            name: Command(f"{name}_set", signal.unit, grid.omega if name == "omega" else 0.0)
            for name, signal in METERS.items()
        }

    def columns(self) -> Mapping[str, Signal]:
        return CHARGE if self.inverter.battery else {}

    def initial(self) -> dict[str, float]:
        return {"charge": self.inverter.battery.charge} if self.inverter.battery else {}

    def parameters(self, grid: Nominal) -> dict[str, float]:
        rating, limit = self.inverter.rating, self.inverter.limits.current
        storage = {}
        if battery := self.inverter.battery:
            storage = {"capacity": battery.capacity, "efficiency": battery.efficiency}
            storage["power_per_omega"] = self.control.power_per_omega()
        return storage | {
            "virtual_r": self._virtual_impedance.real,
            "virtual_x": self._virtual_impedance.imag,
            "closed": self.closed,
            "drift": self.inverter.clock.drift if self.inverter.clock else 0.0,
            "rating": rating,
            "nominal_omega": grid.omega,
            "nominal_voltage": grid.voltage,
            "i_max": limit * rating / grid.voltage if limit else math.inf,
        }

    def limit_reached(self, u: Any) -> str:
        on_battery = self.inverter.battery and not u["clipped"]
        return "the limit of its battery" if on_battery else super().limit_reached(u)

    def trips(self, grid: Nominal) -> list[TripStage]:
        battery = self.inverter.battery
        stages = self.inverter.limits.stages(grid) + (battery.trips(self.inverter.rating) if battery else [])
        return stages if self.closed else []


def primary_control(own: Any, cig: Any) -> None:
    """Stands for the `equations` of the CIG's own control, which take its place in compiled code."""


def _equations(u: Any) -> None:
    power = u.voltage * u.output_current.conjugate()
    u.p = u.p_seen = power.real
    u.q = u.q_seen = power.imag
    u.limited = u.clipped != 0
    if u.closed:
        primary_control(u.control, u)
    else:  # the synchroniser steers it
        u.omega, u.v_ref = u.omega_set, u.v_set
    u.true_omega = u.omega * (1 + u.drift)
    u.d_angle = u.true_omega - u.nominal_omega
    u.slip_voltage = 1j * u.d_angle * u.voltage
    u.slip_current = 1j * u.d_angle * u.output_current


def _equations_on_battery(u: Any) -> None:
    asked, shift = u.p_set, limit_power(u) * u.closed
    u.p_set += shift
    _equations(u)
    u.p_set, u.limited = asked, u.limited or shift != 0


def _limit_current(u: Any) -> bool:
    """Scales the current reference back to `i_max`. `clipped` is what that adds to the demand."""
    squared = u.demand.real**2 + u.demand.imag**2
    if squared <= u.i_max**2 and u.clipped == 0:
        return False
    before = u.clipped
    u.clipped = u.demand * (u.i_max / math.sqrt(squared) - 1) if squared > u.i_max**2 else 0j
    return abs(u.clipped - before) > 1e-6 * u.i_max  # type: ignore[no-any-return]


def _meter(u: Any) -> None:
    u.v = math.sqrt(u.voltage.real**2 + u.voltage.imag**2)
    u.peak_v = max(u.peak_v, u.closed * u.v)
    if u.p**2 + u.q**2 > (u.peak_loading * u.rating) ** 2:
        u.peak_loading = math.sqrt(u.p**2 + u.q**2) / u.rating
    squared = (u.output_current.real**2 + u.output_current.imag**2) * u.nominal_voltage**2
    if squared > (u.peak_current * u.rating) ** 2:
        u.peak_current = math.sqrt(squared) / u.rating


@dataclass(frozen=True, kw_only=True)
class SwitchCig(Event):
    do: Literal["trip_cig", "connect_cig"]
    cig: str
    leaves_a_mark = True

    @property
    def subject(self) -> str:
        return self.cig

    def check(self, state: State) -> Findings:
        return check_name("CIG", self.cig, state.cigs, "cig")

    def apply(self, state: State) -> None:
        state.connected[self.cig] = self.do == "connect_cig"

    def describe(self) -> str:
        return f"{self.cig} {'told to connect' if self.do == 'connect_cig' else 'disconnected'}"
