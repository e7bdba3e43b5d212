"""A salient-pole synchronous machine with its exciter and governor: their parameters and equations.

Values are per unit on the machine's rating and the grid's nominal voltage and frequency. The real axis of
the machine's frame is the rotor's q axis, so a dq vector is x_q − j x_d. docs/model.md gives the sources.
"""

from dataclasses import dataclass
from typing import Annotated, Any

from gridchorus_wire.mistakes import Findings
from gridchorus_wire.units import Fraction, Gain, Period, Positive, Quantity

_Limit = Annotated[float, Quantity("%", minimum=-20.0, maximum=20.0)]


@dataclass(frozen=True, kw_only=True)
class Machine:
    """The fifth-order model GENSAL, with no saturation and one subtransient reactance for both axes."""

    ra: Gain = 0.0235
    xl: Gain = 0.09
    xd: Positive = 3.22
    xq: Positive = 2.79
    x_transient: Positive = 0.416
    x_subtransient: Positive = 0.367
    td_transient: Period = 1.25
    td_subtransient: Period = 0.0263
    tq_subtransient: Period = 0.14
    """These three are open-circuit time constants."""
    inertia: Period = 1.07
    """This is the inertia constant H of machine and engine together."""
    damping: Gain = 0.0

    def check(self) -> Findings:
        if not self.xl < self.x_subtransient <= self.x_transient <= self.xd or self.xq < self.x_subtransient:
            order = "xl < x_subtransient ≤ x_transient ≤ xd, and x_subtransient ≤ xq"
            yield (), f"no machine has these reactances; give them per unit, with {order}"

    def fastest_rate(self) -> float:
        """Returns the fastest pole of the rotor's windings, which a short circuit gives."""
        d_axis = max(self.xd / self.td_transient, self.x_transient / self.td_subtransient)
        return max(d_axis, self.xq / self.tq_subtransient) / self.x_subtransient


@dataclass(frozen=True, kw_only=True)
class Exciter:
    """The model SEXS: a lead-lag, and a gain with a lag and limits."""

    gain: Positive = 100.0
    lead: Period = 1.0
    lag: Period = 4.0
    time_constant: Period = 0.02
    minimum: _Limit = 0.0
    maximum: _Limit = 5.0
    """The field voltage stays within these. A field of 1 gives nominal voltage with no load."""
    droop: Fraction | None = None
    """The voltage reference falls by this much at a reactive power equal to the rating.

    If this is left out, it is the droop of the agent's law, or else 0.
    """

    def check(self) -> Findings:
        if not self.minimum < 1 < self.maximum:
            yield (), "the field cannot hold nominal voltage; give a minimum below 1 and a maximum above 1"


@dataclass(frozen=True, kw_only=True)
class Governor:
    """A PI controller of the speed, with droop on its throttle and one lag for actuator and combustion."""

    droop: Fraction | None = None
    """The frequency falls by this much at a power equal to the rating. With 0, it is isochronous.

    If this is left out, it is the droop of the agent's law, or else 5 %.
    """
    kp: Positive = 10.0
    ki: Positive = 40.0
    lag: Period = 0.07
    minimum: _Limit = 0.0
    maximum: _Limit = 0.88
    """The engine's torque stays within these."""

    def check(self) -> Findings:
        if not (self.minimum < self.maximum <= 2 and self.maximum > 0):
            text = "the engine has no such range of torque; give a maximum above the minimum and above 0"
            yield (), f"{text}, per unit and at most 2, like 88 %"


def windings(u: Any, current: complex, speed: float) -> tuple[complex, float]:
    """Sets the rates of the rotor's fluxes. Returns the voltage behind x″, and the electrical torque."""
    i_d, i_q = -current.imag, current.real
    leakage = u.x_transient - u.xl
    coupling = (u.x_subtransient - u.xl) / leakage
    damper_current = (u.field_flux - u.damper_d - leakage * i_d) * (1 - coupling) / leakage
    field_current = u.field_flux + (u.xd - u.x_transient) * (i_d + damper_current)
    u.d_field_flux = (u.field - field_current) / u.td_transient
    u.d_damper_d = (u.field_flux - u.damper_d - leakage * i_d) / u.td_subtransient
    u.d_damper_q = -(u.damper_q + (u.xq - u.x_subtransient) * i_q) / u.tq_subtransient

    flux = complex(u.damper_q, -coupling * u.field_flux - (1 - coupling) * u.damper_d)
    change = complex(u.d_damper_q, -coupling * u.d_field_flux - (1 - coupling) * u.d_damper_d)
    return 1j * speed * flux + change * (1 / u.nominal_omega), (flux.conjugate() * current).imag


def resting_field(u: Any, power: complex) -> float:
    """Returns the field voltage with which the machine delivers this power at nominal voltage and speed."""
    current = power.conjugate()
    on_q_axis = 1 + complex(u.ra, u.xq) * current
    size = max(abs(on_q_axis), 1e-6)
    return size - (u.xd - u.xq) * (current * on_q_axis.conjugate()).imag / size  # type: ignore[no-any-return]


def excite(u: Any, error: float, bias: float) -> bool:
    """Sets the exciter's rates, and says whether it is at a limit. With no error, it rests at `bias`."""
    direct = u.exciter_lead / u.exciter_lag
    asked = direct * (u.exciter_gain * error + bias) + (1 - direct) * u.regulator
    given = min(max(asked, u.exciter_minimum), u.exciter_maximum)
    # The lead-lag's state follows the limited output, so it does not wind up.
    u.d_regulator = (given - u.regulator) / u.exciter_lead
    u.d_field = (given - u.field) / u.exciter_time_constant
    return bool(abs(given - asked) > 1e-9)


def govern(u: Any, error: float, droop: float, minimum: float) -> bool:
    """Sets the governor's rates, and says whether it is at a limit. Its PI sees error − droop · throttle."""
    asked = (u.governor_kp * error + u.integral) / (1 + u.governor_kp * droop)
    throttle = min(max(asked, minimum), u.governor_maximum)
    # What the limit cuts off is fed back, so the integral does not wind up.
    u.d_integral = u.governor_ki * (error - droop * asked + (throttle - asked) / u.governor_kp)
    u.d_torque = (throttle - u.torque) / u.governor_lag
    return bool(abs(throttle - asked) > 1e-9)


def swing(u: Any, electrical_torque: float) -> None:
    """Sets the rates of the rotor's angle and of `slip`, which is its speed less nominal, in rad/s."""
    accelerating = u.torque - electrical_torque - u.damping * u.slip / u.nominal_omega
    u.d_angle, u.d_slip = u.slip, u.nominal_omega * accelerating / (2 * u.inertia)
