"""P-ω and Q-V droop on low-pass filtered powers (the paper's case 4)."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gridchorus_wire.primary import PrimaryControl


@dataclass(frozen=True)
class POmega(PrimaryControl):
    droop: float  # m_p, rad/s per W
    voltage_droop: float  # n_q, V per var
    cutoff: float  # rad/s

    states: ClassVar = {"p_filter": "W", "q_filter": "var"}

    @staticmethod
    def equations(own: Any, cig: Any) -> None:
        own.d_p_filter = own.cutoff * (cig.p - own.p_filter)
        own.d_q_filter = own.cutoff * (cig.q - own.q_filter)
        cig.omega = cig.omega_set - own.droop * (own.p_filter - cig.p_set)
        cig.v_ref = cig.v_set - own.voltage_droop * (own.q_filter - cig.q_set)
        cig.p_seen, cig.q_seen = own.p_filter, own.q_filter

    def fastest_rate(self, cig: Any) -> float:
        return self.cutoff
