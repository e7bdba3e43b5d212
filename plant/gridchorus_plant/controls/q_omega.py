"""Q-ω droop over a power loop (the paper's sections III-A and C)."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gridchorus_wire.primary import PrimaryControl


@dataclass(frozen=True)
class QOmega(PrimaryControl):
    droop: float  # m, rad/s per var
    kp: float
    ki: float  # 1/s
    epsilon: float  # ε, A

    mode = "q_omega"
    states: ClassVar = {"power_loop": "V"}

    def __post_init__(self) -> None:
        if self.epsilon <= 0:
            raise ValueError("its epsilon must be above zero, as it divides by |i_d| + epsilon")

    @staticmethod
    def equations(own: Any, cig: Any) -> None:
        v_d, i_d, i_q = cig.voltage.real, cig.output_current.real, cig.output_current.imag
        v_q = -cig.virtual_x * i_d - cig.virtual_r * i_q  # its reference: zero, but for a virtual impedance
        # v_set − v_d, written so that a CIG whose current starts negative does not build up in antiphase.
        error = (cig.p_set - v_d * i_d - v_q * i_q) / (abs(i_d) + own.epsilon)
        own.d_power_loop = min(own.ki * error, 0.0) if cig.limited else own.ki * error
        cig.v_ref = own.power_loop + own.kp * error
        cig.omega = cig.omega_set + own.droop * (cig.q - cig.q_set)

    def initial(self, cig: Any) -> dict[str, float]:
        return {"power_loop": cig.v_set}

    def power_per_omega(self) -> float:
        return 0.0

    def fastest_rate(self, cig: Any) -> float:
        return self.ki
