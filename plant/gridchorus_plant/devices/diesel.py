"""A diesel generator: a synchronous machine with its protection, and a breaker that closes in synchronism."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Annotated, Any, Literal, Self

from gridchorus_plant.devices import sensor
from gridchorus_plant.devices.base import (
    METERS,
    SYNCHRONISM,
    Circuit,
    Command,
    Device,
    Dynamics,
    Equation,
    Hertz,
    Nominal,
    Signal,
    TripStage,
)
from gridchorus_plant.devices.diesel_dynamics import DYNAMICS, FILTER, LIVE
from gridchorus_plant.devices.firmware import Limits, Trip
from gridchorus_plant.devices.machine import Exciter, Governor, Machine
from gridchorus_plant.devices.relay import Sync
from gridchorus_plant.state import DeviceEvent, State, SwitchDevice
from gridchorus_wire.cost import Cost
from gridchorus_wire.events import listed
from gridchorus_wire.mistakes import Findings, below
from gridchorus_wire.primary import Primary
from gridchorus_wire.units import DERIVED, Period, Quantity, Vars, Watts

_Volts = Annotated[float, Quantity("V", positive=True)]
_FORMATS = {"p": ("{:g} kW", 1e-3), "q": ("{:g} kvar", 1e-3), "voltage": ("{:g} V", 1)}
_DROOP = 0.05
_STALLED, _OVERSPEED = 0.7, 1.25
"""The engine shuts down beyond these speeds, whatever its `limits` are."""


@dataclass(frozen=True, kw_only=True)
class DieselSync(Sync):
    """These limits are tighter than a line's, since the machine may close beside inverters."""

    frequency: Hertz = 0.05
    voltage: Annotated[float, Quantity("%", positive=True, maximum=1.0)] = 0.01
    angle: Annotated[float, Quantity("rad", positive=True, maximum=math.pi)] = math.radians(2)

    def obstacle(self, u: Any) -> str:
        bus, nominal = complex(u["v_bus"]), float(u["nominal_voltage"])
        if abs(bus) < LIVE * nominal:
            return "its bus has too little voltage"
        slip = sensor.turning(complex(u["tracked"]), bus, nominal)
        return self.apart(slip, (abs(bus) - u["v"]) / nominal, u["angle_deg"])


@dataclass(frozen=True, kw_only=True)
class DieselLimits(Limits):
    over_current: tuple[Trip, ...] = ()
    reverse_power: tuple[Trip, ...] = ()
    """The levels of these two are relative to the rated current and to the rating."""

    def check(self) -> Findings:
        yield from super().check()
        if self.current:
            text = "a machine cannot limit its current; give over_current: [{level: 150 %, delay: 1}] to trip"
            yield ("current",), text


@dataclass(frozen=True, kw_only=True)
class Diesel(Device):
    bus: str
    rating: Annotated[float, Quantity("VA", positive=True)]
    p: Watts = 0.0
    q: Vars = 0.0
    """The diesel delivers `p` at nominal frequency, and `q` with it at `voltage`."""
    voltage: _Volts | None = None
    ramp: Period = 1.0
    """After a start, the voltage reference rises from zero over this time."""
    machine: Machine = field(default_factory=Machine)
    exciter: Exciter = field(default_factory=Exciter)
    governor: Governor = field(default_factory=Governor)
    limits: DieselLimits = DieselLimits()
    sync: DieselSync = DieselSync()
    cost: Cost | None = None
    on: bool = True
    closing: bool = field(default=False, metadata=DERIVED)
    """This is true while the engine runs and the breaker waits for synchronism."""
    fed: bool = field(default=True, metadata=DERIVED)
    """This is false while nothing forms the grid at the diesel's bus."""

    section, noun, switch_off, forms_grid = "diesels", "diesel", "diesel_off", True
    glyph = "M-9 -1a9 9 0 0 0 18 0a9 9 0 0 0 -18 0M-5 -1q2.5 -6 5 0t5 0"

    @property
    def in_service(self) -> bool:
        return self.on and not self.closing

    @property
    def terminals(self) -> dict[str, str]:
        return {"bus": self.bus}

    @property
    def relay(self) -> Sync:
        return self.sync

    def positioned(self, closed: bool, closing: bool) -> Self:
        return replace(self, on=closed or closing, closing=closing)

    def unfed(self) -> Self:
        return replace(self, fed=False)

    def check(self, grid: Nominal, base: float) -> Findings:
        for key in ("machine", "exciter", "governor", "limits"):
            yield from below((key,), getattr(self, key).check())
        least, most = self.governor.minimum * self.rating, self.governor.maximum * self.rating
        if least < most and not least <= self.p <= most:
            text = f"the engine gives {least / 1e3:g} to {most / 1e3:g} kW"
            yield ("p",), f"{text}; give a p within that, or change the rating or the governor's limits"
        elif math.hypot(self.p, self.q) > self.rating * (1 + 1e-9):
            yield ("q",), "p and q are more than the diesel's rating; lower them, or raise the rating"
        if self.voltage and not 0.5 < self.voltage / grid.voltage < 1.5:
            yield ("voltage",), f"{self.voltage:g} V is far from nominal; give volts, like {grid.voltage:g}"

    def fastest_rate(self) -> float:
        lags = self.exciter.time_constant, self.exciter.lead, self.exciter.lag, self.governor.lag
        loops = self.governor.kp / (2 * self.machine.inertia), self.governor.ki / self.governor.kp
        return max(self.machine.fastest_rate(), 1 / min(lags), *loops, FILTER)

    def circuit(self, x: Any, grid: Nominal) -> Circuit:
        base, i = grid.voltage**2 / self.rating, x.output_current
        z = base * complex(self.machine.ra, self.machine.x_subtransient)
        l = z.imag / grid.omega
        # The frame turns with the rotor, and so the reactance follows its speed.
        stator = Equation("A", l, x.emf - x.v_bus - z * i - l * x.slip_current)
        equations = {
            "output_current": stator if self.in_service else Equation("A", 0, -i),
            "tracked": sensor.tracking(x.tracked, x.v_bus) if self.closing else Equation("V", 0, -x.tracked),
        }
        return Circuit(equations, [-i])

    def dynamics(self) -> Dynamics:
        return DYNAMICS

    def parameters(self, grid: Nominal) -> dict[str, float]:
        values = asdict(self.machine)
        for part in ("exciter", "governor"):
            values |= {f"{part}_{key}": value for key, value in asdict(getattr(self, part)).items()}
        return values | {
            "governor_droop": _DROOP if self.governor.droop is None else self.governor.droop,
            "exciter_droop": self.exciter.droop or 0.0,
            "omega_set": grid.omega,
            "v_set": self.voltage or grid.voltage,
            "p_set": self.p,
            "q_set": self.q,
            "closed": self.in_service,
            "closing": self.closing,
            "may_energise": self.sync.dead_bus and not self.fed,
            "max_slip": math.tau * self.sync.frequency,
            "max_voltage": self.sync.voltage,
            "max_angle": self.sync.angle,
            "ramp": self.ramp,
            "rating": self.rating,
            "nominal_voltage": grid.voltage,
            "nominal_omega": grid.omega,
        }

    def near_rest(self) -> dict[str, float]:
        excited = dict.fromkeys(("field_flux", "damper_d", "field", "regulator", "risen"), 1.0)
        return excited | dict.fromkeys(("torque", "integral"), self.governor.maximum / 2)

    def readings(self) -> Mapping[str, Signal]:
        seen = {name: Signal(f"{name}_seen", METERS[name].unit) for name in "vpq"}
        return METERS | seen | {"limited": Signal("limited", "")}

    def commands(self, grid: Nominal) -> Mapping[str, Command]:
        initial = {"omega": grid.omega, "v": 0.0, "p": self.p, "q": self.q}
        return {name: Command(f"{name}_set", signal.unit, initial[name]) for name, signal in METERS.items()}

    def with_primary(self, primary: Primary, grid: Nominal) -> Self:
        governor, exciter = self.governor, self.exciter
        if governor.droop is None:
            governor = replace(governor, droop=primary.droop * self.rating / grid.omega)
        if exciter.droop is None:
            exciter = replace(exciter, droop=primary.voltage_droop * self.rating / grid.voltage)
        return replace(self, governor=governor, exciter=exciter)

    def limit_reached(self, u: Any) -> str:
        return "a limit of its engine or its exciter"

    def trips(self, grid: Nominal) -> list[TripStage]:
        if not self.in_service:
            return [SYNCHRONISM] if self.closing else []
        own = (
            ("over-current", self.limits.over_current, "current_pu", 1, 1.0),
            ("reverse power", self.limits.reverse_power, "p_seen", -1, -self.rating),
        )
        return [
            *self.limits.stages(grid),
            *(
                TripStage(reason, quantity, sign, trip.level * base, trip.delay)
                for reason, trips, quantity, sign, base in own
                for trip in trips
            ),
            TripStage("stalling", "omega", -1, _STALLED * grid.omega, 0.0),
            TripStage("overspeed", "omega", 1, _OVERSPEED * grid.omega, 0.0),
        ]


@dataclass(frozen=True, kw_only=True)
class SetDiesel(DeviceEvent):
    do: Literal["set_diesel"]
    diesel: str
    p: Watts | None = None
    q: Vars | None = None
    voltage: _Volts | None = None

    section, noun = "diesels", "diesel"

    def check(self, state: State) -> Findings:
        yield from super().check(state)
        if not self._given():
            yield (), "this sets nothing; give p, q or voltage"
        elif ("diesels", self.diesel) in state.agents.values():
            yield (), f"the agent of {self.diesel} gives its setpoints; use do: set_control on that agent"
        elif self.diesel in state.devices["diesels"]:
            found = replace(self.device(state), **self._given()).check(state.grid, 0)
            yield from (((), text) for path, text in found if path[0] in _FORMATS)

    def apply(self, state: State) -> None:
        self.change(state, **self._given())

    def describe(self) -> str:
        return f"{self.diesel} set to {', '.join(listed(self, _FORMATS))}"

    def _given(self) -> dict[str, float]:
        return {key: value for key in _FORMATS if (value := getattr(self, key)) is not None}


@dataclass(frozen=True, kw_only=True)
class SwitchDiesel(SwitchDevice):
    do: Literal["diesel_on", "diesel_off"]
    diesel: str
    section, noun = "diesels", "diesel"

    def describe(self) -> str:
        return f"{self.diesel} {'told to start' if self.do == 'diesel_on' else 'stopped'}"
