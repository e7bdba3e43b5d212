"""Decentralised individual voltage control (the paper's section III-E), and when it is on."""

import math
from dataclasses import dataclass

from gridchorus_agents._law import Site
from gridchorus_wire.messages import Measurement
from gridchorus_wire.units import Fraction, Gain, Period, Seconds

_TRIAL = 4
"""A new trigger within this many fade times of a release shows that the release was wrong."""
_EASED = 0.75
"""A control that has proved necessary is tried again below this part of its sustained peak."""


@dataclass(frozen=True, kw_only=True)
class Pi:
    kp: Gain = 0.0
    ki: Gain = 0.0


@dataclass(frozen=True, kw_only=True)
class Trigger:
    band: Fraction
    """The control engages when the CIG's voltage is further than this from nominal."""
    hold: Period = 2.0
    """The control is released once the voltage has been back in the band for this long."""
    fade: Period = 5.0
    """The time constant with which a released correction then dies away."""


@dataclass(frozen=True, kw_only=True)
class IndividualVoltage:
    start: Seconds = 0.0
    """The control comes on at this time or, if it has a trigger, the trigger is armed."""
    trigger: Trigger | None = None
    p: Pi = Pi()  # W per V, and W per V s
    q: Pi = Pi()  # var per V, and var per V s


class IndividualControl:
    """Gives P_Vind + j Q_Vind.

    A good voltage does not show that the control can go, as the control may be what keeps it good. So a
    release is a trial. If the voltage leaves the band again, the control has proved necessary, and is not
    released again until its correction has shrunk. Under a steady load it therefore cannot cycle.
    """

    def __init__(self, settings: IndividualVoltage, site: Site) -> None:
        self.settings = settings
        self.site = site
        self.engaged = self.proven = False
        self.integral = self.sustained = self.peak = 0.0
        self.released = 0j
        self.calm_ticks = 0
        self.trial_ends = -1

    def resume(self, now: Measurement, q_correction: float) -> None:
        """Infers the state that an earlier controller had from the Q correction it left behind."""
        settings = self.settings
        running = self.site.reached(settings.start, now) and now.held.p != 0
        self.engaged = running and (settings.trigger is None or abs(q_correction) > 1e-3 * self.site.rating)
        if self.engaged and settings.q.ki:
            self.integral = (q_correction - settings.q.kp * (self.site.voltage - now.v)) / settings.q.ki

    def needs_run(self, now: Measurement, has_past: bool) -> str | None:
        site, trigger = self.site, self.settings.trigger
        if trigger is None or not site.reached(self.settings.start, now):
            return None
        if has_past:
            return f"the trigger of {site.name} is armed, and whether it has engaged depends on history"
        if abs(now.v - site.voltage) > trigger.band * site.voltage:
            return f"at {now.v:.1f} V the trigger of {site.name} would engage"
        return None

    def output(self, now: Measurement) -> complex:
        if not self.engaged:
            return self.released
        error, p, q = self.site.voltage - now.v, self.settings.p, self.settings.q
        return self.released + complex(p.kp, q.kp) * error + complex(p.ki, q.ki) * self.integral

    def advance(self, now: Measurement) -> None:
        site, trigger = self.site, self.settings.trigger
        error = site.voltage - now.v
        if self.engaged and not (now.limited and error > 0):
            self.integral += site.period * error
        if trigger is None:
            self.engaged = site.reached(self.settings.start, now)
        elif site.reached(self.settings.start, now):
            self._watch(trigger, now, outside=abs(error) > trigger.band * site.voltage)

    def _watch(self, trigger: Trigger, now: Measurement, outside: bool) -> None:
        period = self.site.period
        self.released *= math.exp(-period / trigger.fade)
        if not self.engaged:
            self.engaged, self.proven = outside, now.tick < self.trial_ends
            return
        correction = self.output(now)
        self.sustained += (1 - math.exp(-period / trigger.fade)) * (abs(correction) - self.sustained)
        self.peak = max(self.peak, self.sustained)
        needed = outside or (self.proven and abs(correction) > _EASED * self.peak)
        self.calm_ticks = 0 if needed else self.calm_ticks + 1
        if self.calm_ticks * period >= trigger.hold:
            self.engaged, self.released, self.calm_ticks = False, correction, 0
            self.integral = self.sustained = self.peak = 0.0
            self.trial_ends = now.tick + round(_TRIAL * trigger.fade / period)
