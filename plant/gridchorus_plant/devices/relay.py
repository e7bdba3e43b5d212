"""A line's meters at both of its ends, and the synchronism check that lets a breaker close."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from gridchorus_plant.devices.base import METERS, Dynamics, Hertz, Signal
from gridchorus_plant.devices.firmware import DEAD_BUS
from gridchorus_plant.devices.sensor import phasor, slip_rate, turning
from gridchorus_wire.units import Quantity, Seconds

READINGS = METERS | {
    "omega_to": Signal("omega_to", "rad/s"),
    "v_to": Signal("v_to_size", "V"),
    "angle": Signal("measured_angle", "rad"),
    "closed": Signal("closed", ""),
}
COLUMNS = {
    "p_w": METERS["p"],
    "q_var": METERS["q"],
    "closed": READINGS["closed"],
    "angle_deg": Signal("angle_deg", "deg"),
}
_SETTLED = 0.02
"""The relay trusts a measured phasor that is within this part of the nominal voltage of the true one."""


@dataclass(frozen=True, kw_only=True)
class Sync:
    """A breaker closes only while the differences between its two sides are within these limits."""

    frequency: Hertz = 0.3
    voltage: Annotated[float, Quantity("%", positive=True, maximum=1.0)] = 0.1
    angle: Annotated[float, Quantity("rad", positive=True, maximum=math.pi)] = math.radians(20)
    wait: Seconds | None = None
    """A close that has waited this long is refused. If this is left out, it waits until it is withdrawn."""
    dead_bus: bool = True
    """If true, the breaker may also close while nothing feeds one of its sides."""

    def obstacle(self, u: Any) -> str:
        """Says what keeps the breaker open, given its line's record."""
        volts = abs(u["v_from"]) / u["ratio"], abs(u["v_to"])
        if min(volts) < DEAD_BUS * u["nominal_voltage"]:
            return "one side has no voltage"
        voltage = (volts[0] - volts[1]) / u["nominal_voltage"]
        return self.apart(u["from_slip"] - u["to_slip"], voltage, u["angle_deg"])

    def apart(self, slip: float, voltage: float, angle: float) -> str:
        """Says which of these differences, in rad/s, per unit and degrees, are beyond the limits."""
        differences = (
            (abs(slip) / math.tau, self.frequency, " Hz"),
            (100 * abs(voltage), 100 * self.voltage, " % in voltage"),
            (abs(angle), math.degrees(self.angle), " degrees"),
        )
        beyond = [f"{found:.3g}{unit}" for found, limit, unit in differences if found > limit]
        return f"its sides are {' and '.join(beyond)} apart" if beyond else "its voltages have not settled"


def _equations(u: Any) -> None:
    u.d_from_slip = slip_rate(u.from_slip, u.from_tracked, u.v_from, u.nominal_voltage)
    u.d_to_slip = slip_rate(u.to_slip, u.to_tracked, u.v_to, u.nominal_voltage)


def _meter(u: Any) -> None:
    power = u.closed * u.v_from * u.from_current.conjugate()
    u.p, u.q = power.real, power.imag
    near, far = phasor(u.from_tracked, u.from_slip), phasor(u.to_tracked, u.to_slip)
    u.omega, u.omega_to = u.nominal_omega + u.from_slip, u.nominal_omega + u.to_slip
    u.v, u.v_to_size = abs(near), abs(far)
    dead = DEAD_BUS * u.nominal_voltage
    u.measured_angle = _angle(near, far, dead)
    u.angle_deg = math.degrees(_angle(u.v_from, u.v_to, dead))
    u.permitted = u.closing and _permits(u, near, far)


def _angle(near: complex, far: complex, dead: float) -> float:
    """Returns the angle by which `near` leads `far`, or zero if either has no voltage."""
    across = near * far.conjugate()
    return math.atan2(across.imag, across.real) if min(abs(near), abs(far)) > dead else 0.0


def _permits(u: Any, near: complex, far: complex) -> bool:
    nominal, v_from, v_to = u.nominal_voltage, abs(u.v_from) / u.ratio, abs(u.v_to)
    if min(v_from, v_to) < DEAD_BUS * nominal:
        return bool(u.may_energise)
    # A filter that is catching up reads too little, so what the second one lags counts against the limit.
    slip = turning(u.from_tracked, u.v_from, nominal) - turning(u.to_tracked, u.v_to, nominal)
    return bool(
        max(abs(near - u.v_from), abs(far - u.v_to)) < _SETTLED * nominal
        and abs(slip) + abs(slip - u.from_slip + u.to_slip) <= u.max_slip
        and abs(v_from - v_to) <= u.max_voltage * nominal
        and abs(u.angle_deg) <= math.degrees(u.max_angle)
    )


_VARIABLES = (*METERS, "omega_to", "v_to_size", "measured_angle", "angle_deg", "permitted", "order")
DYNAMICS = Dynamics({"from_slip": "rad/s", "to_slip": "rad/s"}, _VARIABLES, _equations, _meter)
