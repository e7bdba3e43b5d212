"""What a scenario says of the grid and the inverters. SI units; voltages are line-to-line RMS."""

import math
from dataclasses import dataclass, field
from typing import Annotated

from gridchorus_wire.events import LoadSize
from gridchorus_wire.units import Fraction, Gain, Henries, Ohms, Period, PerUnit, Positive, Quantity, Seconds

_Inductance = Annotated[float, Quantity("H", positive=True)]
_Hertz = Annotated[float, Quantity("Hz", positive=True)]


@dataclass(frozen=True, kw_only=True)
class Line:
    """A series RL line: `r` with `x` (at nominal frequency) or `l`."""

    from_: str
    to: str
    r: Ohms
    x: Ohms | None = None
    l: Henries | None = None
    closed: bool = True

    def impedance(self, omega: float) -> complex:
        return complex(self.r, (self.x or 0.0) if self.l is None else self.l * omega)


@dataclass(frozen=True, kw_only=True)
class Load(LoadSize):
    bus: str
    on: bool = True


@dataclass(frozen=True, kw_only=True)
class Bands:
    """How far from nominal is still acceptable. Used for reporting only."""

    voltage: Fraction = 0.1
    frequency: _Hertz = 0.5


@dataclass(frozen=True, kw_only=True)
class Grid:
    frequency: _Hertz
    voltage: Annotated[float, Quantity("V", positive=True)]
    lines: dict[str, Line] = field(default_factory=dict)
    loads: dict[str, Load] = field(default_factory=dict)
    bands: Bands = Bands()
    step: Period = 250e-6
    """The longest integration step. The step used divides the communication period evenly."""

    @property
    def omega(self) -> float:
        return math.tau * self.frequency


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
class Trip:
    """Disconnects the CIG once the quantity has been beyond `level` for `delay`."""

    level: PerUnit
    """Relative to nominal."""
    delay: Seconds


@dataclass(frozen=True, kw_only=True)
class Limits:
    current: PerUnit | None = None
    """Largest current reference, relative to rating / nominal voltage."""
    over_voltage: tuple[Trip, ...] = ()
    under_voltage: tuple[Trip, ...] = ()
    over_frequency: tuple[Trip, ...] = ()
    under_frequency: tuple[Trip, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Inverter:
    bus: str
    rating: Annotated[float, Quantity("VA", positive=True)]
    filter: Filter
    connector: Connector
    voltage_loop: VoltageLoop
    current_loop: CurrentLoop
    limits: Limits = Limits()
    connected: bool = True
    """False keeps the CIG off until a `connect_cig` event."""
