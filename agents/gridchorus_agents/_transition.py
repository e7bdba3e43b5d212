"""Law `transition`: a breaker's agent, which sets the flow, islands, resynchronises and closes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from gridchorus_agents._law import Law, Site
from gridchorus_wire.messages import Measurement, Message, Values
from gridchorus_wire.units import Gain, PerUnit, Quantity, Seconds, Vars, Watts

FIELDS = ("Omega", "q_droop", "omega_rate", "v_rate")
"""CIGs under `grid_tied` send the first two of these, and their breaker sends the last two."""
_DARK = 0.05
_Hertz = Annotated[float, Quantity("Hz", positive=True)]


@dataclass(frozen=True, kw_only=True)
class Gains:
    power: Gain = 1.4e-4  # rad/s² per W
    reactive_power: Gain = 5e-3  # V/s per var
    frequency: Gain = 8.0  # 1/s
    voltage: Gain = 4.0  # 1/s
    angle: Gain = 0.4  # 1/s


@dataclass(frozen=True, kw_only=True)
class CloseWithin:
    """These are far tighter than a relay's limits, since inverters take little overload."""

    frequency: _Hertz = 0.01
    voltage: PerUnit = 0.005
    angle: Annotated[float, Quantity("rad", positive=True, maximum=math.pi)] = math.radians(0.5)


@dataclass(frozen=True, kw_only=True)
class Healthy:
    """The grid beyond the breaker counts as present while it is this near to nominal."""

    frequency: _Hertz = 0.5
    voltage: PerUnit = 0.15


@dataclass(frozen=True, kw_only=True)
class TransitionSettings:
    connect: bool = True
    p: Watts = 0.0
    q: Vars = 0.0
    """While connected, this flow enters the line at `from`."""
    side: Literal["from", "to"] = "to"
    """The CIGs that hear this agent are at this end of the line."""
    ratio: Annotated[float, Quantity(minimum=0.1, maximum=10)] = 1.0
    """This is the line's off-nominal ratio, which the agent cannot measure."""
    open_below: Annotated[float, Quantity("VA", positive=True)] = 1000.0
    close_within: CloseWithin = CloseWithin()
    healthy: Healthy = Healthy()
    dwell: Seconds = 0.2
    """A reason to open or to close must last this long."""
    gains: Gains = Gains()


class Transition(Law):
    Settings = TransitionSettings
    settings: TransitionSettings
    devices, fields, needs = ("line",), FIELDS, ()

    def __init__(self, settings: TransitionSettings, site: Site, first: Measurement) -> None:
        super().__init__(settings, site, first)
        self.ticks_due = 0
        """There has been a reason to switch for this many ticks."""
        self.may_close = True
        """This is false after someone else has opened the breaker."""
        self.asked_to_close = False
        self.was_closed = first.readings.get("closed", 0) > 0.5

    def retune(self, settings: TransitionSettings) -> None:
        self.may_close |= settings.connect != self.settings.connect
        self.settings = settings

    def tell(self, now: Measurement) -> Values:
        """Returns the rates at which the CIGs that hear it are to move their frequency and voltage."""
        settings, gains, site = self.settings, self.settings.gains, self.site
        inward = 1 if settings.side == "to" else -1
        if now.readings["closed"] > 0.5:
            p, q = (settings.p, settings.q) if settings.connect else (0.0, 0.0)
            return {
                "omega_rate": gains.power * inward * (now.p - p),
                "v_rate": gains.reactive_power * inward * (now.q - q),
            }
        (omega, v), (far_omega, far_v) = self._sides(now)
        if v < site.voltage / 2:  # the island is dark, or is being black-started
            return {"omega_rate": 0.0, "v_rate": 0.0}
        wanted_omega, wanted_v = site.omega, site.voltage
        if settings.connect and self._healthy(now):
            wanted_omega, wanted_v = far_omega + gains.angle * inward * now.readings["angle"], far_v
        return {
            "omega_rate": gains.frequency * (wanted_omega - omega),
            "v_rate": gains.voltage * (wanted_v - v),
        }

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Values:
        settings, closed = self.settings, now.readings["closed"] > 0.5
        if closed != self.was_closed:
            self.was_closed, self.ticks_due = closed, 0
        if closed:
            self.may_close = self.asked_to_close = False
            idle = math.hypot(now.p, now.q) < settings.open_below
            due = not self._healthy(now) or (idle and not settings.connect)
        else:
            due = settings.connect and self.may_close and self._healthy(now) and self._matched(now)
        self.ticks_due = self.ticks_due + 1 if due else 0
        if self.ticks_due * self.site.period > settings.dwell:
            self.may_close, self.asked_to_close = True, not closed
            return {"closed": float(not closed)}
        withdraw, self.asked_to_close = self.asked_to_close, False
        return {"closed": 0.0} if withdraw else {}

    def _sides(self, now: Measurement) -> list[tuple[float, float]]:
        """Returns ω and V on the CIGs' side of the breaker, and then the far side's, referred to it."""
        omega_to, v_to, ratio = now.readings["omega_to"], now.readings["v_to"], self.settings.ratio
        if self.settings.side == "to":
            return [(omega_to, v_to), (now.omega, now.v / ratio)]
        return [(now.omega, now.v), (omega_to, v_to * ratio)]

    def _healthy(self, now: Measurement) -> bool:
        (_, (omega, v)), site, band = self._sides(now), self.site, self.settings.healthy
        return (
            abs(omega - site.omega) < math.tau * band.frequency and abs(v / site.voltage - 1) < band.voltage
        )

    def _matched(self, now: Measurement) -> bool:
        ((omega, v), (far_omega, far_v)), within = self._sides(now), self.settings.close_within
        if v < _DARK * self.site.voltage:  # nothing is there to match, and the relay decides
            return True
        return (
            abs(omega - far_omega) < math.tau * within.frequency
            and abs(v - far_v) < within.voltage * self.site.voltage
            and abs(now.readings["angle"]) < within.angle
        )

    @classmethod
    def cycle(cls, settings: TransitionSettings, period: float) -> int:
        return 1

    @classmethod
    def started(cls, settings: TransitionSettings) -> TransitionSettings:
        return settings

    def needs_run(self, now: Measurement, has_past: bool) -> str | None:
        closed = now.readings["closed"] > 0.5
        if closed != (self.settings.connect and self._healthy(now)):
            return f"the agent {self.site.name} is about to {'open' if closed else 'close'} its breaker"
        return None
