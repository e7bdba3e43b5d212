"""A line or transformer: series RL (the paper's section II), with shunt capacitance and an ideal ratio."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, Self

from gridchorus_plant.devices import relay, sensor
from gridchorus_plant.devices.base import (
    SYNCHRONISM,
    Circuit,
    Command,
    Device,
    Dynamics,
    Equation,
    Nominal,
    Relay,
    Signal,
    TripStage,
    capacitor,
    series_rl,
)
from gridchorus_plant.state import DeviceEvent, State
from gridchorus_wire.mistakes import Findings, quote
from gridchorus_wire.units import DERIVED, Henries, Ohms, Quantity

_SHORTEST = 1e-15
"""Below this impedance, per unit, a line's current is lost in the rounding of its two voltages."""


@dataclass(frozen=True, kw_only=True)
class Line(Device):
    """A line is given by `r` with `x`, at nominal frequency, or with `l`."""

    from_: str
    to: str
    r: Ohms
    x: Ohms | None = None
    l: Henries | None = None
    c: Annotated[float, Quantity("F")] | None = None
    """Half of this shunt capacitance is at each end."""
    ratio: Annotated[float, Quantity(minimum=0.1, maximum=10)] = 1.0
    """The voltage at `from`, divided by this, meets the impedance."""
    closed: bool = True
    sync: relay.Sync | None = None
    """With this the line is a breaker, which a relay lets close only within these limits."""
    closing: bool = field(default=False, metadata=DERIVED)
    """This is true while a close waits for the relay."""
    fed: bool = field(default=True, metadata=DERIVED)
    """This is false while nothing forms the grid on one side of a breaker."""

    section, noun, switch_off, own_name = "lines", "line", "open_line", False

    @property
    def glyph(self) -> str:
        windings = "M-10 0a6 6 0 0 0 12 0a6 6 0 0 0 -12 0M-2 0a6 6 0 0 0 12 0a6 6 0 0 0 -12 0"
        return "" if self.ratio == 1 else windings

    @property
    def in_service(self) -> bool:
        return self.closed

    @property
    def terminals(self) -> dict[str, str]:
        return {"from": self.from_, "to": self.to}

    @property
    def metered(self) -> bool:
        return super().metered or self.sync is not None

    @property
    def relay(self) -> Relay | None:
        return self.sync

    def positioned(self, closed: bool, closing: bool) -> Self:
        return replace(self, closed=closed, closing=closing)

    def impedance(self, omega: float) -> complex:
        return complex(self.r, (self.x or 0.0) if self.l is None else self.l * omega)

    def check(self, grid: Nominal, base: float) -> Findings:
        if self.from_ == self.to:
            yield ("to",), f"the line joins {quote(self.to)} to itself; name another bus"
        if not (self.r or self.x or self.l):
            yield (), "the line has no impedance; give r, x or l above zero, or make its buses one"
        elif (size := abs(self.impedance(grid.omega))) < _SHORTEST * base:
            text = f"an impedance of {size:g} ohm is too small to compute with on this grid"
            yield (), f"{text}; give r of at least {2 * _SHORTEST * base:.1g} ohm, or make its buses one"

    def circuit(self, x: Any, grid: Nominal) -> Circuit:
        ends = {"from": x.v_from / self.ratio, "to": x.v_to}
        drawn = {"from": x.current, "to": -x.current}
        impedance = self.closed * self.impedance(grid.omega)
        equations = {"current": series_rl(x, ends["from"] - ends["to"], impedance, grid.omega)}
        if self.c and self.closed:
            for end, voltage in ends.items():
                own, charging = getattr(x, f"{end}_voltage"), getattr(x, f"{end}_charging")
                equations[f"{end}_voltage"] = capacitor(own, charging, self.c / 2, grid.omega)
                equations[f"{end}_charging"] = Equation("A", 0, voltage - own)
                drawn[end] = drawn[end] + charging
        if self.metered:
            equations["from_current"] = Equation("A", 0, drawn["from"] / self.ratio - x.from_current)
            equations["from_tracked"] = sensor.tracking(x.from_tracked, x.v_from)
            equations["to_tracked"] = sensor.tracking(x.to_tracked, x.v_to)
        return Circuit(equations, [drawn["from"] / self.ratio, drawn["to"]])

    def dynamics(self) -> Dynamics | None:
        return relay.DYNAMICS if self.metered else None

    def fastest_rate(self) -> float:
        return sensor.SMOOTHING * self.metered

    def parameters(self, grid: Nominal) -> dict[str, float]:
        if not self.metered:
            return {}
        sync = self.sync or relay.Sync()
        return {
            "closed": self.closed,
            "closing": self.closing,
            "may_energise": sync.dead_bus and not self.fed,
            "ratio": self.ratio,
            "max_slip": math.tau * sync.frequency,
            "max_voltage": sync.voltage,
            "max_angle": sync.angle,
            "nominal_voltage": grid.voltage,
            "nominal_omega": grid.omega,
        }

    def readings(self) -> Mapping[str, Signal]:
        return relay.READINGS

    def commands(self, grid: Nominal) -> Mapping[str, Command]:
        return {"closed": Command("order", "", float(self.closed), switch=("open_line", "close_line"))}

    def columns(self) -> Mapping[str, Signal]:
        return relay.COLUMNS if self.metered else {}

    def unfed(self) -> Self:
        return replace(self, fed=False) if self.sync else self

    def trips(self, grid: Nominal) -> list[TripStage]:
        return [SYNCHRONISM] if self.closing else []


@dataclass(frozen=True, kw_only=True)
class SwitchLine(DeviceEvent):
    do: Literal["open_line", "close_line"]
    line: str

    section, noun = "lines", "line"

    def apply(self, state: State) -> None:
        self.change(state, closed=self.do == "close_line")

    def joins(self, state: State) -> tuple[str, str] | None:
        line = self.device(state)
        return (line.from_, line.to) if line.closed and not line.sync else None

    def describe(self) -> str:
        return f"{self.line} {'closed' if self.do == 'close_line' else 'opened'}"
