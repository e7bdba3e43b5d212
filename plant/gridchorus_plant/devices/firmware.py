"""What an inverter decides by itself: when to trip, and when to close onto its bus."""

import cmath
import math
from dataclasses import dataclass

from gridchorus_plant.devices.base import Nominal, TripStage
from gridchorus_wire.mistakes import Findings
from gridchorus_wire.units import PerUnit, Seconds

DEAD_BUS = 0.05
"""A bus counts as dead below this part of the nominal voltage."""
_VOLTAGE_SLEW = 2.0
"""The synchroniser raises V* by at most this many nominal voltages a second."""
_ANGLE_RATE = 8.0
_MAX_ANGLE = math.radians(0.1)
_MAX_VOLTAGE = 0.001
"""The limits for closing are tight, because one degree across a connector already drives half the rating."""


@dataclass(frozen=True, kw_only=True)
class Trip:
    """Disconnects the CIG once the quantity has been beyond `level` for `delay`."""

    level: PerUnit
    """The level is relative to the nominal value."""
    delay: Seconds


@dataclass(frozen=True, kw_only=True)
class Limits:
    current: PerUnit | None = None
    """The current reference is limited to this multiple of rating / nominal voltage."""
    over_voltage: tuple[Trip, ...] = ()
    under_voltage: tuple[Trip, ...] = ()
    over_frequency: tuple[Trip, ...] = ()
    under_frequency: tuple[Trip, ...] = ()

    def check(self) -> Findings:
        for key in ("over_voltage", "under_voltage", "over_frequency", "under_frequency"):
            side, like = ("above", 110) if key.startswith("over") else ("below", 90)
            for index, trip in enumerate(getattr(self, key)):
                if trip.level <= 1 if side == "above" else trip.level >= 1:
                    text = f"{trip.level:g} of nominal would trip on a healthy grid; give a level {side} 1"
                    yield (key, index, "level"), f"{text}, like {like} %"

    def stages(self, grid: Nominal) -> list[TripStage]:
        """Returns the definite-time voltage and frequency trips, which the kernel checks after every step."""
        kinds = (
            ("over-voltage", self.over_voltage, "v", 1, grid.voltage),
            ("under-voltage", self.under_voltage, "v", -1, grid.voltage),
            ("over-frequency", self.over_frequency, "omega", 1, grid.omega),
            ("under-frequency", self.under_frequency, "omega", -1, grid.omega),
        )
        return [
            TripStage(reason, quantity, sign, trip.level * nominal, trip.delay)
            for reason, trips, quantity, sign, nominal in kinds
            for trip in trips
        ]


class Synchroniser:
    """Steers an unloaded inverter onto the voltage across its open connector."""

    def __init__(self, grid: Nominal, period: float) -> None:
        self._voltage = grid.voltage
        self._period = period
        self._angle: float | None = None

    def steer(self, bus: complex, v: float, omega_set: float, v_set: float) -> tuple[float, float, bool]:
        """Returns new ω* and V*, and whether to close now. `bus` is in the inverter's own frame."""
        size, angle = cmath.polar(bus)
        if size < DEAD_BUS * self._voltage:
            self._angle = None
            return omega_set, v_set, True
        drift = 0.0 if self._angle is None else math.remainder(angle - self._angle, math.tau)
        self._angle = angle
        omega_bus = omega_set + drift / self._period
        if abs(angle) < _MAX_ANGLE and abs(size - v) < _MAX_VOLTAGE * self._voltage:
            return omega_bus, v_set, True
        slew = _VOLTAGE_SLEW * self._voltage * self._period
        rate = min(_ANGLE_RATE, 0.5 / self._period)
        return omega_bus + rate * angle, min(size, v_set + slew), False
