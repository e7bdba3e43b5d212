"""What an inverter decides by itself once a tick: when to trip, and when to close onto its bus."""

import cmath
import math

from gridchorus_plant.settings import Grid, Limits
from gridchorus_wire.units import first_tick

_DEAD_BUS = 0.05
_VOLTAGE_SLEW = 2.0
"""Nominal voltages per second."""
_ANGLE_RATE = 8.0
_MAX_ANGLE = math.radians(0.1)
_MAX_VOLTAGE = 0.001
"""Tight, because one degree across a connector already drives half the rating."""


class Protection:
    """Definite-time voltage and frequency trips."""

    def __init__(self, limits: Limits, grid: Grid, period: float) -> None:
        kinds = (
            ("over-voltage", limits.over_voltage, 1, grid.voltage),
            ("under-voltage", limits.under_voltage, -1, grid.voltage),
            ("over-frequency", limits.over_frequency, 1, grid.omega),
            ("under-frequency", limits.under_frequency, -1, grid.omega),
        )
        self.stages = [
            (name, sign, trip.level * nominal, first_tick(trip.delay, period))
            for name, trips, sign, nominal in kinds
            for trip in trips
        ]
        self.reset()

    def reset(self) -> None:
        # None: an under-voltage stage is armed only once the voltage has come up, or no start would succeed.
        self._beyond = [None if name == "under-voltage" else 0 for name, *_ in self.stages]

    def check(self, omega: float, v: float) -> str | None:
        """The reason to trip now, if there is one."""
        for n, (name, sign, level, delay) in enumerate(self.stages):
            ticks = self._beyond[n]
            if sign * ((v if name.endswith("voltage") else omega) - level) <= 0:
                self._beyond[n] = 0
            elif ticks is not None:
                if ticks >= delay:
                    return name
                self._beyond[n] = ticks + 1
        return None


class Synchroniser:
    """Steers an unloaded inverter onto the voltage across its open connector."""

    def __init__(self, grid: Grid, period: float) -> None:
        self._voltage = grid.voltage
        self._period = period
        self._angle: float | None = None

    def steer(self, bus: complex, v: float, omega_set: float, v_set: float) -> tuple[float, float, bool]:
        """New ω* and V*, and whether to close now. `bus` is in the inverter's own frame."""
        size, angle = cmath.polar(bus)
        if size < _DEAD_BUS * self._voltage:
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
