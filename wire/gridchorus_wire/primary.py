"""The two primary controls of the inverter firmware. A law chooses one; the plant runs it."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Primary:
    """Firmware parameters. Make one with `q_omega` or `p_omega`."""

    mode: Literal["q_omega", "p_omega"]
    droop: float
    kp: float = 0.0
    ki: float = 0.0
    epsilon: float = 1.0
    voltage_droop: float = 0.0
    cutoff: float = 0.0

    @classmethod
    def q_omega(cls, *, droop: float, kp: float, ki: float, epsilon: float) -> "Primary":
        """ω = ω* + droop (Q − Q*), and a PI loop moves the voltage until P = P*. V* is unused.

        `droop` is in rad/s per var, `ki` in 1/s and `epsilon` in A.
        """
        return cls(mode="q_omega", droop=droop, kp=kp, ki=ki, epsilon=epsilon)

    @classmethod
    def p_omega(cls, *, droop: float, voltage_droop: float, cutoff: float) -> "Primary":
        """ω = ω* − droop (P − P*) and v = V* − voltage_droop (Q − Q*), on low-pass filtered powers.

        `droop` is in rad/s per W, `voltage_droop` in V per var and `cutoff` in rad/s.
        """
        return cls(mode="p_omega", droop=droop, voltage_droop=voltage_droop, cutoff=cutoff)
