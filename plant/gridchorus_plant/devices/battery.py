"""A battery behind a CIG: its charge, and the limiter that keeps that between empty and full."""

from dataclasses import dataclass
from typing import Annotated, Any

from gridchorus_plant.devices.base import Dynamics, Signal, TripStage
from gridchorus_wire.units import Fraction, Quantity

CHARGE = {"charge": Signal("charge", "")}
_TAPER = 1.0
"""The power may not exceed the energy that is left, or the room for more, over this many seconds."""
_TRACKING = 0.2
"""The limiter's integral time is this many seconds."""
_RESERVE = 0.1
"""The charge may pass a limit by this many seconds of rated power before the CIG trips."""


@dataclass(frozen=True, kw_only=True)
class Battery:
    capacity: Annotated[float, Quantity("J", positive=True)]
    charge: Fraction = 1.0
    """The run starts with this charge."""
    efficiency: Annotated[float, Quantity("%", minimum=0.1, maximum=1.0)] = 1.0
    """The efficiency applies to charging, and again to discharging."""

    noun, glyph = "battery", "M-7 -7h14v17h-14zM-3 -7v-3h6v3M-3 -1h6M0 -4v6M-3 6h6"

    def added_to(self, inverter: Dynamics) -> Dynamics:
        states = {**inverter.states, "charge": "", "battery_limiter": "W"}
        variables = (*inverter.variables, "overdrawn", "overfilled")
        return inverter._replace(states=states, variables=variables, frozen=("charge",))

    def trips(self, rating: float) -> list[TripStage]:
        """Returns the trips for when the limiter cannot act, as when no other CIG can take the load."""
        beyond = _RESERVE * rating / self.capacity
        return [
            TripStage("an empty battery", "overdrawn", 1, beyond, 0),
            TripStage("a full battery", "overfilled", 1, beyond, 0),
        ]


def limit_power(u: Any) -> float:
    """Returns what has to be added to P* to keep the charge within its limits, and sets the battery's rates.

    `demand` is the power that the setpoints ask for at nominal frequency. The limiter's state follows its
    excess over the real power, and so is an integral term while the demand is clipped.
    """
    power = (u.voltage * u.output_current.conjugate()).real
    u.d_charge = -(power / u.efficiency if power > 0 else power * u.efficiency) / u.capacity
    u.overdrawn, u.overfilled = -u.charge * (power > 0), (u.charge - 1) * (power < 0)
    demand = u.p_set + (u.omega_set - u.nominal_omega) * u.power_per_omega
    most = u.battery_limiter + u.charge * u.capacity / _TAPER
    allowed = min(max(demand, most - u.capacity / _TAPER), most)
    u.d_battery_limiter = (allowed - power - u.battery_limiter) / _TRACKING
    return allowed - demand  # type: ignore[no-any-return]
