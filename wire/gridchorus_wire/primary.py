"""Primary control, which is part of an inverter's firmware. A law chooses one; the plant runs it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal


class PrimaryControl:
    """A subclass is a frozen dataclass, whose fields are its parameters."""

    mode: ClassVar[str] = "p_omega"
    """The `Primary` whose place it can take. Parameters of the same names are filled in from that one."""
    states: ClassVar[Mapping[str, str]] = {}
    """Each state is named here, with its unit."""

    @staticmethod
    def equations(own: Any, cig: Any) -> None:
        """Sets `cig.omega`, `cig.v_ref`, and the rate `own.d_s` of each state `s`. It is compiled.

        `own` has the parameters and the states. `cig` has the setpoints `omega_set`, `v_set`, `p_set` and
        `q_set`; the powers `p` and `q`; `voltage` and `output_current` as d + jq; `limited`; `rating`,
        `nominal_voltage` and `nominal_omega`. The agent is told
        `cig.p_seen` and `cig.q_seen`, which are `p` and `q` unless they are set here.
        """
        raise NotImplementedError

    def initial(self, cig: Any) -> Mapping[str, float]:
        """Returns the states that are not zero when the CIG closes, unloaded, at `v_set` and `omega_set`."""
        return {}

    def power_per_omega(self) -> float:
        """Returns the watts that a rise of 1 rad/s in ω* asks for, which a battery's limiter offsets."""
        droop = getattr(self, "droop", 0)
        return 1 / droop if droop else 0.0

    def fastest_rate(self, cig: Any) -> float:
        """Returns the control's fastest own pole, in 1/s, which bounds the integration step."""
        return 0.0


@dataclass(frozen=True, kw_only=True)
class Primary:
    """Firmware parameters. Make one with `q_omega` or `p_omega`."""

    mode: Literal["q_omega", "p_omega", "q_omega_bounded"]
    droop: float
    kp: float = 0.0
    ki: float = 0.0
    epsilon: float = 1.0
    voltage_droop: float = 0.0
    cutoff: float = 0.0
    voltage_band: float = 0.0
    frequency_band: float = 0.0
    loading: float = 0.0
    """These three are the limits of `q_omega_bounded`, which law `guarded` uses."""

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
