"""What `paper` and `resilient` share: their settings, and how P* and Q_base are put together."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from gridchorus_agents._basis import Basis
from gridchorus_agents._consensus import Secondary, all_started, black_start, delayed, ramp
from gridchorus_agents._individual import IndividualControl, IndividualVoltage
from gridchorus_agents._law import Law, Site
from gridchorus_wire.messages import Measurement, Setpoints
from gridchorus_wire.primary import Primary
from gridchorus_wire.units import (
    Fraction,
    Gain,
    Period,
    Positive,
    Quantity,
    Seconds,
    Vars,
    Watts,
    is_multiple,
)

_FADE = 1.0
"""A correction that no state can hold is let go with this time constant, in seconds."""


@dataclass(frozen=True, kw_only=True)
class PowerLoop:
    kp: Gain = 0.0
    ki: Positive
    epsilon: Positive = 1.0  # ε, in A


@dataclass(frozen=True, kw_only=True)
class AverageVoltage:
    start: Seconds = 0.0
    period: Period  # t2, a multiple of the communication period
    kp: Annotated[float, Quantity("W/V")] = 0.0
    ki: Annotated[float, Quantity("W/V/s")]
    share: Positive = 1.0  # n, this CIG's weight in P sharing
    rho: Fraction | None = None  # ρ of the estimator, which by default follows from the graph
    estimator_gain: Gain | None = None  # k_I of the estimator, likewise


@dataclass(frozen=True, kw_only=True)
class PowerLoopSettings:
    p_nom: Watts
    q_nom: Vars = 0.0
    ramp: Seconds = 0.0
    """p_nom rises linearly from zero over this time."""
    droop: Annotated[float, Quantity("rad/s/var", positive=True)]  # m
    power_loop: PowerLoop
    frequency: Secondary
    average_voltage: AverageVoltage
    individual_voltage: IndividualVoltage | None = None


class OverPowerLoop(Law):
    """Q-ω droop over a power loop. A subclass moves `omega_set`, `d` and `v_estimate`."""

    Settings = PowerLoopSettings
    settings: PowerLoopSettings
    records = ("v_estimate",)

    def __init__(self, settings: PowerLoopSettings, site: Site, first: Measurement) -> None:
        settings, self.origin = black_start(settings, first, "average_voltage", "individual_voltage")
        super().__init__(settings, site, first)
        average, held = settings.average_voltage, first.held
        self.ticks_per_sample = round(average.period / site.period)
        self.omega_set = held.omega
        self.v_estimate = first.v
        self.error: float | None = None
        self.d = 0.0
        self.fading = 0j
        self.individual = settings.individual_voltage and IndividualControl(settings.individual_voltage, site)
        if self.individual:
            self.individual.resume(first, held.q - settings.q_nom)
        if first.v > 0:
            # Take over without a bump: the PI state explains what it can, and the rest fades.
            self.fading = complex(held.p, held.q) - complex(*self._power(first))
            if site.reached(average.start, first) and held.p:
                self.d = self.fading.real / average.share
                self.fading -= self.fading.real

    def retune(self, settings: PowerLoopSettings) -> None:
        self.settings = settings = delayed(settings, self.origin, "average_voltage", "individual_voltage")
        self.ticks_per_sample = round(settings.average_voltage.period / self.site.period)
        if self.individual and settings.individual_voltage:
            self.individual.settings = settings.individual_voltage
        else:
            self.individual = settings.individual_voltage and IndividualControl(
                settings.individual_voltage, self.site
            )

    def pi_step(self, now: Measurement) -> float:
        """Returns the change in d at a t2 sample: Kp (e_k − e_k−1) + Ki t2 e_k−1."""
        average = self.settings.average_voltage
        if not self.site.reached(average.start, now):
            return 0.0
        error = self.site.voltage - self.v_estimate
        if self.error is None:
            # The PI's proportional part is already in a d that was taken over.
            self.error = error if self.d else 0.0
        step = average.kp * (error - self.error) + average.ki * average.period * self.error
        self.error = error
        return step

    def setpoints(self, now: Measurement) -> Setpoints:
        if self.individual:
            self.individual.advance(now)
        p, q = self._power(now)
        if self.fading:
            self.fading *= math.exp(-self.site.period / _FADE)
        return Setpoints(omega=self.omega_set, p=p, q=q)

    def _power(self, now: Measurement) -> tuple[float, float]:
        """Returns P* = P_nom + n d + P_Vind and Q_base = Q_nom + Q_Vind, each with what is still fading."""
        settings = self.settings
        p_nom = settings.p_nom * ramp(now.time - self.origin, settings.ramp)
        p, q = p_nom + settings.average_voltage.share * self.d, settings.q_nom
        if self.fading or self.individual:
            power = complex(p, q) + self.fading + (self.individual.output(now) if self.individual else 0j)
            return power.real, power.imag
        return p, q

    @classmethod
    def primary(cls, settings: PowerLoopSettings) -> Primary:
        loop = settings.power_loop
        return Primary.q_omega(droop=settings.droop, kp=loop.kp, ki=loop.ki, epsilon=loop.epsilon)

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        """Returns case 1's gains per unit."""
        mean_rating = sum(rating for rating, _ in basis.units) / len(basis.units)
        t2 = basis.longest_period * math.ceil(0.05 / basis.longest_period - 1e-6)
        return {
            "p_nom": max(basis.loading, 0) * basis.rating,
            "ramp": 3.0,
            "droop": "0.7 %",
            "power_loop": {"ki": 1.0, "epsilon": basis.rating / basis.voltage / 112.5},
            "frequency": {"coupling": basis.rate(4), "pinning": 0.25},
            "average_voltage": {
                "start": 3.0,
                "period": t2,
                "ki": min(1.0, 0.1 / t2) * 3 * max(basis.loading, 0.05) * mean_rating / basis.voltage,
                "share": basis.rating / mean_rating,
            },
        }

    @classmethod
    def aims(cls, settings: PowerLoopSettings) -> tuple[str, ...]:
        return "frequency", "voltage", *([] if settings.individual_voltage else ["p_sharing", "q_sharing"])

    @classmethod
    def problems(
        cls, group: Mapping[str, PowerLoopSettings], period: float
    ) -> Iterable[tuple[str, str, str]]:
        for name, settings in group.items():
            t2 = settings.average_voltage.period
            if t2 < period / 2 or not is_multiple(t2, period):
                nearest = max(round(t2 / period), 1) * period
                text = f"t2 ({t2:g} s) is not a multiple of communication.period ({period:g} s)"
                yield name, "average_voltage.period", f"{text}; use {nearest:.9g}"

    @classmethod
    def shares(cls, settings: PowerLoopSettings, rating: float) -> tuple[float, float]:
        return settings.average_voltage.share, 1 / settings.droop

    @classmethod
    def milestones(cls, settings: PowerLoopSettings) -> Iterable[float]:
        stages = (settings.frequency, settings.average_voltage, settings.individual_voltage)
        return [stage.start for stage in stages if stage]

    @classmethod
    def started(cls, settings: PowerLoopSettings) -> PowerLoopSettings:
        return all_started(settings, "frequency", "average_voltage", "individual_voltage")

    @classmethod
    def cycle(cls, settings: PowerLoopSettings, period: float) -> int:
        return round(settings.average_voltage.period / period)

    @classmethod
    def integrators(cls, settings: PowerLoopSettings) -> Mapping[str, float | None]:
        return dict.fromkeys(("omega_set", "d", "error", "individual.integral"))

    def needs_run(self, now: Measurement, has_past: bool) -> str | None:
        return self.individual.needs_run(now, has_past) if self.individual else None
