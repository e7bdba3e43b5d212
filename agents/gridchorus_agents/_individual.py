"""Decentralised individual voltage control (the paper's section III-E), and when it is on."""

from dataclasses import dataclass

from gridchorus_agents._law import Site
from gridchorus_wire.messages import Measurement
from gridchorus_wire.units import Fraction, Gain, Seconds


@dataclass(frozen=True, kw_only=True)
class Pi:
    kp: Gain = 0.0
    ki: Gain = 0.0


@dataclass(frozen=True, kw_only=True)
class Trigger:
    band: Fraction
    """The control engages when the CIG's voltage is further than this from nominal."""
    release: Fraction = 0.05
    """It lets go when the voltage is within half the band and the correction below this part of rating,"""
    hold: Seconds = 2.0
    """both for this long. The time doubles at each release, so the control cannot keep cycling."""


@dataclass(frozen=True, kw_only=True)
class IndividualVoltage:
    start: Seconds = 0.0
    """When the control comes on, or, with a trigger, when the trigger is armed."""
    trigger: Trigger | None = None
    p: Pi = Pi()
    """W per V, and W per V s."""
    q: Pi = Pi()
    """var per V, and var per V s."""


class IndividualControl:
    """Gives P_Vind + j Q_Vind."""

    def __init__(self, settings: IndividualVoltage, site: Site) -> None:
        self.settings = settings
        self.site = site
        self.engaged = False
        self.integral = 0.0
        self.idle_ticks = 0
        self.releases = 0

    def resume(self, now: Measurement, q_correction: float) -> None:
        """Infers the state that an earlier controller had from the Q correction it left behind."""
        settings = self.settings
        running = self.site.reached(settings.start, now) and now.held.p != 0
        self.engaged = running and (settings.trigger is None or abs(q_correction) > 1e-3 * self.site.rating)
        if self.engaged and settings.q.ki:
            self.integral = (q_correction - settings.q.kp * (self.site.voltage - now.v)) / settings.q.ki
        self.integral = self.site.preset.get("integral", self.integral)

    def output(self, now: Measurement) -> complex:
        if not self.engaged:
            return 0j
        error, p, q = self.site.voltage - now.v, self.settings.p, self.settings.q
        return complex(p.kp * error + p.ki * self.integral, q.kp * error + q.ki * self.integral)

    def advance(self, now: Measurement) -> complex:
        """One tick. Returns the correction that was let go, if it was released just now."""
        site, trigger = self.site, self.settings.trigger
        error = site.voltage - now.v
        if not self.engaged:
            outside = trigger is None or abs(error) > trigger.band * site.voltage
            self.engaged = outside and site.reached(self.settings.start, now)
            return 0j
        if not (now.limited and error > 0):
            self.integral += site.period * error
        if trigger is None:
            return 0j
        # A good voltage alone proves nothing, as the control itself may be what keeps it good.
        correction = self.output(now)
        idle = (
            abs(error) < trigger.band * site.voltage / 2 and abs(correction) < trigger.release * site.rating
        )
        self.idle_ticks = self.idle_ticks + 1 if idle else 0
        if not idle or self.idle_ticks * site.period < trigger.hold * 2**self.releases:
            return 0j
        self.engaged, self.integral, self.idle_ticks = False, 0.0, 0
        self.releases += 1
        return correction
