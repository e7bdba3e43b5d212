"""A virtual synchronous machine: the swing equation, with Q-V droop. docs/model.md has the source."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gridchorus_wire.primary import PrimaryControl
from gridchorus_wire.units import Gain, Period, Positive


@dataclass(frozen=True)
class VirtualMachine(PrimaryControl):
    inertia: Period
    """The inertia H is the rotor's energy at nominal speed over the CIG's rating."""
    droop: Positive  # rad/s per W, the inverse of the damping
    voltage_droop: Gain  # V per var
    cutoff: Positive  # rad/s

    states: ClassVar = {"rotor_slip": "rad/s", "p_filter": "W", "q_filter": "var"}

    @staticmethod
    def equations(own: Any, cig: Any) -> None:
        cig.omega = cig.nominal_omega + own.rotor_slip
        # (2 H S / ω_s) dω/dt = P* − P − (ω − ω*) / m
        accelerating = cig.p_set - cig.p - (cig.omega - cig.omega_set) / own.droop
        own.d_rotor_slip = accelerating * cig.nominal_omega / (2 * own.inertia * cig.rating)
        cig.v_ref = cig.v_set - own.voltage_droop * (own.q_filter - cig.q_set)
        own.d_p_filter = own.cutoff * (cig.p - own.p_filter)
        own.d_q_filter = own.cutoff * (cig.q - own.q_filter)
        cig.p_seen, cig.q_seen = own.p_filter, own.q_filter

    def initial(self, cig: Any) -> dict[str, float]:
        return {"rotor_slip": cig.omega_set - cig.nominal_omega}

    def fastest_rate(self, cig: Any) -> float:
        return max(self.cutoff, float(cig.nominal_omega / (2 * self.inertia * cig.rating * self.droop)))
