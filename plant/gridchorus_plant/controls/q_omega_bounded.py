"""Q-ω droop over a power loop that keeps the CIG within limits, whatever its setpoints ask for.

The limits are in the firmware because a CIG that loses its load can double its voltage within one tick, and
because they must hold while its agent is dead.
"""

import math
from dataclasses import dataclass
from typing import Any

from gridchorus_plant.controls.q_omega import QOmega

_VOLTAGE_APPROACH = 20.0
_POWER_APPROACH = 20.0
"""The voltage moves by at most these rates, in per unit a second, for each unit of room that is left."""


@dataclass(frozen=True)
class BoundedQOmega(QOmega):
    voltage_band: float
    """The voltage stays between (1 − this) V* and (1 + this) times nominal."""
    frequency_band: float
    """The frequency stays within this many Hz of nominal."""
    loading: float
    """P gives way so that the apparent power stays below this part of the rating."""

    @staticmethod
    def equations(own: Any, cig: Any) -> None:
        v_d, i_d, i_q = cig.voltage.real, cig.output_current.real, cig.output_current.imag
        v_q = -cig.virtual_x * i_d - cig.virtual_r * i_q
        rate = own.ki * (cig.p_set - v_d * i_d - v_q * i_q) / (abs(i_d) + own.epsilon)

        # dV/dt lies in a [V_min − V, V_max − V],
        v = math.sqrt(v_d**2 + cig.voltage.imag**2)
        v_min, v_max = (1 - own.voltage_band) * cig.v_set, (1 + own.voltage_band) * cig.nominal_voltage
        rate = min(max(rate, _VOLTAGE_APPROACH * (v_min - v)), _VOLTAGE_APPROACH * (v_max - v))
        # and, before that, in b (V_nom / S) [−P_max − P, P_max − P].
        p_max = math.sqrt(max((own.loading * cig.rating) ** 2 - cig.q**2, 0.0))
        gain = _POWER_APPROACH * cig.nominal_voltage / cig.rating
        rate = min(max(rate, gain * (-p_max - cig.p)), gain * (p_max - cig.p))

        own.d_power_loop = min(rate, 0.0) if cig.limited else rate
        cig.v_ref = own.power_loop + own.kp * rate / own.ki
        omega, band = cig.omega_set + own.droop * (cig.q - cig.q_set), math.tau * own.frequency_band
        cig.omega = min(max(omega, cig.nominal_omega - band), cig.nominal_omega + band)

    def fastest_rate(self, cig: Any) -> float:
        return max(self.ki, _VOLTAGE_APPROACH)
