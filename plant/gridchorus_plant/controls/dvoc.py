"""Dispatchable virtual oscillator control, in polar form. docs/model.md has the source."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gridchorus_wire.primary import PrimaryControl
from gridchorus_wire.units import Positive

_FLOOR = 0.1
"""The equations divide by the amplitude E and cannot leave zero, so E counts as at least this, per unit."""
_UP = 0.8
"""Below this V*, per unit, k2 grows as 1/V*², which keeps the amplitude's time constant."""


@dataclass(frozen=True)
class VirtualOscillator(PrimaryControl):
    """k1 and k2 are chosen so that it has these droops near nominal voltage."""

    droop: Positive  # rad/s per W
    voltage_droop: Positive  # V per var
    cutoff: Positive
    """The agent is told the powers filtered at this many rad/s. The oscillator takes them unfiltered."""

    states: ClassVar = {"amplitude": "V", "p_filter": "W", "q_filter": "var"}

    @staticmethod
    def equations(own: Any, cig: Any) -> None:
        k1, k2 = own.droop * cig.nominal_voltage**2, own.droop / (2 * own.voltage_droop * cig.nominal_voltage)
        # Near zero it would rise too slowly to keep up with the others in a black start.
        k2 *= max(_UP * cig.nominal_voltage / max(cig.v_set, _FLOOR * cig.nominal_voltage), 1.0) ** 2
        e = max(own.amplitude, _FLOOR * cig.nominal_voltage)
        # ω = ω* + k1 (P* − P) / E², and dE/dt = k1 (Q* − Q) / E + k2 (V*² − E²) E
        cig.omega = cig.omega_set + k1 * (cig.p_set - cig.p) / e**2
        own.d_amplitude = (
            k1 * (cig.q_set - cig.q) / e + k2 * (cig.v_set**2 - own.amplitude * abs(own.amplitude)) * e
        )
        cig.v_ref = own.amplitude
        own.d_p_filter = own.cutoff * (cig.p - own.p_filter)
        own.d_q_filter = own.cutoff * (cig.q - own.q_filter)
        cig.p_seen, cig.q_seen = own.p_filter, own.q_filter

    def initial(self, cig: Any) -> dict[str, float]:
        return {"amplitude": cig.v_set}

    def fastest_rate(self, cig: Any) -> float:
        return max(self.cutoff, float(self.droop * cig.nominal_voltage / self.voltage_droop))
