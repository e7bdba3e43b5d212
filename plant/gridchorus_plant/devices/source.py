"""The main grid: a voltage of given size and frequency behind its impedance."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from gridchorus_plant.devices.base import METERS, Circuit, Device, Dynamics, Equation, Hertz, Nominal
from gridchorus_plant.state import DeviceEvent, State, SwitchDevice
from gridchorus_wire.events import listed
from gridchorus_wire.mistakes import Findings
from gridchorus_wire.units import Henries, Ohms, Quantity

_Volts = Annotated[float, Quantity("V")]
_MAX_FREQUENCY_ERROR = 0.2
_MAX_VOLTAGE = 5.0
"""A source stays within these, relative to nominal, well short of where a run counts as diverged."""
_LOOKS_PER_UNIT = 2.0
_FORMATS = {"voltage": ("{:g} V", 1), "frequency": ("{:g} Hz", 1)}


@dataclass(frozen=True, kw_only=True)
class Source(Device):
    """A source is given by `r` with `x`, at nominal frequency, or with `l`."""

    bus: str
    r: Ohms
    x: Ohms | None = None
    l: Henries | None = None
    voltage: _Volts | None = None
    frequency: Hertz | None = None
    """The voltage behind the impedance and the frequency are nominal if they are left out."""
    on: bool = True

    section, noun, switch_off, forms_grid = "sources", "source", "source_off", True
    glyph = "M-9 -10h18v18h-18zM-9 -1l9 -9l9 9l-9 9zM-9 -10l18 18M9 -10l-18 18"

    @property
    def in_service(self) -> bool:
        return self.on

    @property
    def terminals(self) -> dict[str, str]:
        return {"bus": self.bus}

    def fixed_frequency(self, grid: Nominal) -> float:
        return self.frequency or grid.frequency

    def check(self, grid: Nominal, base: float) -> Findings:
        if not (self.r or self.x or self.l):
            yield (), "the source has no impedance; give r, x or l above zero"
        if abs(self.fixed_frequency(grid) / grid.frequency - 1) > _MAX_FREQUENCY_ERROR:
            text = f"{self.frequency:g} Hz is more than {_MAX_FREQUENCY_ERROR:.0%} from grid.frequency"
            yield ("frequency",), f"{text}; give the frequency itself, like {grid.frequency - 0.1:g}"
        if self.voltage and self.voltage > _MAX_VOLTAGE * grid.voltage:
            text = f"{self.voltage:g} V is far above grid.voltage"
            yield ("voltage",), f"{text}; refer the source and its impedance to {grid.voltage:g} V"
        elif self.voltage and self.voltage < _LOOKS_PER_UNIT < 0.1 * grid.voltage:
            text = f"{self.voltage:g} looks like a value per unit"
            yield ("voltage",), f"{text}; give volts, like {self.voltage * grid.voltage:g}"

    def circuit(self, x: Any, grid: Nominal) -> Circuit:
        l, i = (self.x or 0.0) / grid.omega if self.l is None else self.l, x.output_current
        # The source has a frame of its own, which turns at its frequency, and so its reactance follows that.
        rate = x.emf - x.v_bus - complex(self.r, grid.omega * l) * i - l * x.slip_current
        return Circuit({"output_current": Equation("A", l, rate) if self.on else Equation("A", 0, -i)}, [-i])

    def dynamics(self) -> Dynamics:
        return Dynamics({"angle": "rad"}, tuple(METERS), _equations, _meter, inputs=["emf", "slip_current"])

    def parameters(self, grid: Nominal) -> dict[str, float]:
        return {
            "on": self.on,
            "v_set": grid.voltage if self.voltage is None else self.voltage,
            "omega_set": math.tau * self.fixed_frequency(grid),
            "nominal_omega": grid.omega,
        }


def _equations(u: Any) -> None:
    u.d_angle = u.omega_set - u.nominal_omega
    u.emf, u.slip_current = u.v_set, 1j * u.d_angle * u.output_current


def _meter(u: Any) -> None:
    power = u.on * u.v_bus * u.output_current.conjugate()
    u.p, u.q, u.omega = power.real, power.imag, u.omega_set
    u.v = math.sqrt(u.v_bus.real**2 + u.v_bus.imag**2)


@dataclass(frozen=True, kw_only=True)
class SetSource(DeviceEvent):
    do: Literal["set_source"]
    source: str
    voltage: _Volts | None = None
    frequency: Hertz | None = None

    section, noun = "sources", "source"

    def check(self, state: State) -> Findings:
        yield from super().check(state)
        if not self._given():
            yield (), "this sets nothing; give voltage, frequency or both"
        elif self.source in state.devices["sources"]:
            found = replace(self.device(state), **self._given()).check(state.grid, 0)
            yield from ((path, text) for path, text in found if path and path[0] in self._given())

    def apply(self, state: State) -> None:
        self.change(state, **self._given())
        self.override(state, *self._given())

    def describe(self) -> str:
        return f"{self.source} set to {', '.join(listed(self, _FORMATS))}"

    def _given(self) -> dict[str, float]:
        return {key: value for key in _FORMATS if (value := getattr(self, key)) is not None}


@dataclass(frozen=True, kw_only=True)
class SwitchSource(SwitchDevice):
    do: Literal["source_on", "source_off"]
    source: str
    section, noun = "sources", "source"
