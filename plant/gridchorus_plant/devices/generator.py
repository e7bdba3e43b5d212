"""A grid-following generator, such as PV: a current loop in the frame of a phase-locked loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, Self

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
from gridchorus_plant.devices.firmware import Limits
from gridchorus_plant.state import DeviceEvent, State, SwitchDevice
from gridchorus_wire.events import listed
from gridchorus_wire.mistakes import Findings, below
from gridchorus_wire.units import Quantity, Vars, exact

_Rate = Annotated[float, Quantity("rad/s", positive=True)]
_Output = Annotated[float, Quantity("W", minimum=-math.inf)]
_REACTANCE = 0.15
"""The filter has this reactance, per unit."""
_FEEDFORWARD = 0.25
"""The voltage feedforward is cut off at this part of the current loop's bandwidth."""
_USUAL_LIMIT = 1.2
_CEASES, _RESUMES = 0.3, 0.5
"""Between these voltages, per unit, the output rises from nothing to all of it."""
_FORMATS = {"p": ("{:g} kW", 1e-3), "q": ("{:g} kvar", 1e-3)}


@dataclass(frozen=True, kw_only=True)
class Generator(Device):
    bus: str
    rating: Annotated[float, Quantity("VA", positive=True)]
    p: _Output = 0.0
    q: Vars = 0.0
    """The generator delivers `p` and `q` to its bus."""
    pll: _Rate = 30.0
    """This is the natural frequency of the phase-locked loop, and the cut-off of the voltage measurement."""
    current_loop: _Rate = 2000.0
    """This is the bandwidth of the current loop."""
    limits: Limits = field(default_factory=Limits)
    on: bool = True

    section, noun, switch_off = "generators", "generator", "generator_off"
    glyph = "M-8 -10h16v18h-16zM-8 -10l8 8l8 -8"

    @property
    def terminals(self) -> dict[str, str]:
        return {"bus": self.bus}

    @property
    def in_service(self) -> bool:
        return self.on

    def check(self, grid: Nominal, base: float) -> Findings:
        yield from below(("limits",), self.limits.check())
        if (asked := math.hypot(self.p, self.q)) > self.rating * (1 + 1e-9):
            yield (
                (),
                f"p and q are more than the generator's rating; lower them, or rate it {exact(asked)} VA",
            )

    def fastest_rate(self) -> float:
        return 2 * self.pll

    def circuit(self, x: Any, grid: Nominal) -> Circuit:
        l, bandwidth = _REACTANCE * grid.voltage**2 / self.rating / grid.omega, self.current_loop
        # The bridge also gives jωLi, which cancels that term of the filter.
        bridge = bandwidth * l * (x.i_ref - x.current) + x.feedforward
        equations = {
            "current": Equation("A", l, bridge - x.v_bus) if self.on else Equation("A", 0, -x.current),
            "feedforward": Equation("V", 1, _FEEDFORWARD * bandwidth * (x.v_bus - x.feedforward)),
        }
        return Circuit(equations, [-x.current])

    def dynamics(self) -> Dynamics:
        states = {"angle": "rad", "pll_slip": "rad/s", "measured_voltage": "V"}
        plain = Dynamics(states, (*METERS, "limited"), _equations, _meter, inputs=["i_ref"])
        if not self.has_agent:
            return plain
        return plain._replace(variables=(*plain.variables, "p_max", "q_asked"), equations=_obey_agent)

    def readings(self) -> Mapping[str, Signal]:
        return METERS | {"v": Signal("measured_voltage", "V"), "available": Signal("available", "W")}

    def commands(self, grid: Nominal) -> Mapping[str, Command]:
        return {
            "p_max": Command("p_max", "W", self.rating, minimum=0.0),
            "q": Command("q_asked", "var", self.q, minimum=-self.rating, maximum=self.rating),
        }

    def columns(self) -> dict[str, Signal]:
        return {"p_w": METERS["p"], "q_var": METERS["q"]}

    def parameters(self, grid: Nominal) -> dict[str, float]:
        commanded = {"available": self.on * self.p, "on": self.on, "rating": self.rating}
        return (commanded if self.has_agent else {}) | {
            "p_set": self.on * self.p,
            "q_set": self.on * self.q,
            "pll": self.pll,
            "i_max": (self.limits.current or _USUAL_LIMIT) * self.rating / grid.voltage,
            "nominal_voltage": grid.voltage,
            "nominal_omega": grid.omega,
        }

    def unfed(self) -> Self:
        """Switches the generator off: its detection of islanding is ideal, so it holds up no voltage."""
        return replace(self, on=False)

    def trips(self, grid: Nominal) -> list[TripStage]:
        return self.limits.stages(grid) if self.on else []


def _equations(u: Any) -> None:
    # A PI on v_q turns the frame until v_q is zero, with a damping ratio of 0.71.
    error = u.v_bus.imag / u.nominal_voltage
    u.d_pll_slip = u.pll**2 * error
    u.d_angle = u.pll_slip + math.sqrt(2) * u.pll * error
    u.v = math.sqrt(u.v_bus.real**2 + u.v_bus.imag**2)
    u.d_measured_voltage = u.pll * (u.v - u.measured_voltage)

    level = u.measured_voltage / u.nominal_voltage
    available = min(max((level - _CEASES) / (_RESUMES - _CEASES), 0.0), 1.0)
    # Compiled complex division raises on NaN, which a diverging run reaches. Real division does not.
    wanted = complex(u.p_set, -u.q_set) * (1 / (max(level, _CEASES) * u.nominal_voltage))
    size = math.sqrt(wanted.real**2 + wanted.imag**2)
    u.limited = size > u.i_max
    u.i_ref = available * wanted * (u.i_max / max(size, u.i_max))


def _obey_agent(u: Any) -> None:
    """The reactive power comes first, and the active power gets what that leaves of the rating."""
    u.q_set = u.on * u.q_asked
    room = math.sqrt(max(u.rating**2 - u.q_set**2, 0.0))
    u.p_set = max(min(u.available, u.p_max, room), -room)
    _equations(u)


def _meter(u: Any) -> None:
    power = u.v_bus * u.current.conjugate()
    u.p, u.q, u.omega = power.real, power.imag, u.nominal_omega + u.pll_slip


@dataclass(frozen=True, kw_only=True)
class SetGenerator(DeviceEvent):
    do: Literal["set_generator"]
    generator: str
    p: _Output | None = None
    q: Vars | None = None

    section, noun = "generators", "generator"

    def check(self, state: State) -> Findings:
        yield from super().check(state)
        if not self._given():
            yield (), "this sets nothing; give p, q or both"
        elif self.generator in state.devices["generators"]:
            changed = replace(self.device(state), limits=Limits(), **self._given())
            yield from changed.check(state.grid, 0)

    def apply(self, state: State) -> None:
        self.change(state, **self._given())
        self.override(state, *self._given())

    def describe(self) -> str:
        return f"{self.generator} set to {', '.join(listed(self, _FORMATS))}"

    def _given(self) -> dict[str, float]:
        return {key: value for key in _FORMATS if (value := getattr(self, key)) is not None}


@dataclass(frozen=True, kw_only=True)
class SwitchGenerator(SwitchDevice):
    do: Literal["generator_on", "generator_off"]
    generator: str
    section, noun = "generators", "generator"
