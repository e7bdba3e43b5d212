"""Law `guarded`: `resilient`, kept within limits by local measurements alone, whatever it is told.

A neighbour can move it only so fast, the inverter's firmware holds voltage and loading, and no state can wind
up meanwhile. While none of that acts it is `resilient`. docs/laws.md explains each part.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from msgspec.structs import replace

from gridchorus_agents._consensus import ramp
from gridchorus_agents._power_loop import PowerLoopSettings
from gridchorus_agents._resilient import PENALTY, Resilient
from gridchorus_wire.messages import Measurement, Message, Setpoints
from gridchorus_wire.primary import Primary
from gridchorus_wire.units import Quantity

_Q_SLEW = 2.0
"""Neighbours can move Q this many times as fast as P."""
_LINK_PULL = 3.0
"""One link can add at most this many voltage bands to the sum behind the estimate."""
_WINDUP = 0.25
"""d is drawn back once P* is further from P than this part of the loading limit."""
_UNWIND = 4.0
_APPROACH = 2.0
"""d is drawn back at the first of these rates, in 1/s, and ω and Q near their limits at the second."""
_Q_FIRST = 0.95
_Q_KEPT = 0.4
"""Q gives way from the first part of the loading limit on, so before P does, but not below the second."""
_COLLAPSE = 0.85
"""A voltage below this part of V* counts as a collapse."""


@dataclass(frozen=True, kw_only=True)
class Guard:
    voltage: Annotated[float, Quantity("%", positive=True, maximum=1.0)] = 0.07
    """The CIG's voltage may be this far from nominal."""
    frequency: Annotated[float, Quantity("Hz", positive=True)] = 0.18
    """The CIG's frequency may be this far from nominal."""
    loading: Annotated[float, Quantity("%", positive=True)] = 0.95
    """The CIG's apparent power may reach this part of its rating."""
    slew: Annotated[float, Quantity("%", positive=True)] = 0.25
    """The part of its rating by which all neighbours together can move its P in a second."""


@dataclass(frozen=True, kw_only=True)
class GuardedSettings(PowerLoopSettings):
    guard: Guard = Guard()


def _near(value: float, centre: float, reach: float) -> float:
    low, high = centre - reach, centre + reach
    return low if value < low else high if value > high else value  # `min` and `max` are much slower


class Guarded(Resilient):
    Settings = GuardedSettings
    settings: GuardedSettings

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Setpoints:
        before = self.omega_set
        self._unwind(now)
        asked = super().act(now, [self._believed(now, message) for message in inbox])
        # The firmware's floor on the voltage is relative to V*, which rises with the ramp.
        v = self.site.voltage * ramp(now.time - self.origin, self.settings.ramp)
        # In a collapse the CIGs may be out of step, and only their plain droop can pull them back in.
        if now.v > _COLLAPSE * v:
            self.omega_set = self._safe_omega(now, before)
        return replace(asked, omega=self.omega_set, v=v)

    def setpoints(self, now: Measurement) -> Setpoints:
        # Individual voltage control must stop asking for more near the loading limit, as at a current limit.
        if math.hypot(now.p, now.q) > _Q_FIRST * self.settings.guard.loading * self.site.rating:
            now = replace(now, limited=True)
        return super().setpoints(now)

    def _believed(self, now: Measurement, message: Message) -> Message:
        """Returns the message with each value brought within reach of this agent's own."""
        site, settings, said = self.site, self.settings, dict(message.values)
        # A message that is late, or follows lost ones, may be further off, as it has fewer chances to act.
        known = self.neighbours.get(message.sender)
        since = min(known.said.tick + 1, message.tick) if known else message.tick
        power = settings.guard.slew * site.rating * site.period * (now.tick - since + 2)
        said["d"] = _near(said["d"], self.d, power / settings.average_voltage.share)
        said["omega_set"] = _near(said["omega_set"], self.omega_set, _Q_SLEW * power * settings.droop)
        if "wave" in said:
            reach = _LINK_PULL * settings.guard.voltage * site.voltage
            said["wave"] = _near(said["wave"], PENALTY * self.v_estimate, reach)
        return Message(message.sender, message.tick, said)

    def _unwind(self, now: Measurement) -> None:
        """Draws d back while P* asks for much more, or less, than the firmware lets through."""
        most, asked = self.settings.guard.loading * self.site.rating, now.held.p
        # An empty battery is no reason to hold back the neighbours, who follow this d.
        delivered = _near(asked if now.limited else now.p, 0.0, most)
        excess = asked - _near(asked, delivered, _WINDUP * most)
        self.d += math.expm1(-_UNWIND * self.site.period) * excess / self.settings.average_voltage.share

    def _safe_omega(self, now: Measurement, before: float) -> float:
        """Returns an ω* with which Q and ω near their limits no faster than exponentially."""
        site, guard, droop = self.site, self.settings.guard, self.settings.droop
        most = guard.loading * site.rating
        q_max = math.sqrt(max((_Q_FIRST * most) ** 2 - now.p**2, (_Q_KEPT * most) ** 2))
        # Half the band: at its edge the firmware's droop is flat, and would no longer share Q.
        error, band = now.omega - site.omega, math.tau * guard.frequency / 2
        part = -math.expm1(-_APPROACH * site.period)
        low = before + part * max(droop * (now.q - q_max), -band - error)
        high = before + part * min(droop * (now.q + q_max), band - error)
        if low > high:  # the two limits conflict, so neither may push the other further
            return min(max(before, high), low)
        return min(max(self.omega_set, low), high)

    @classmethod
    def primary(cls, settings: PowerLoopSettings) -> Primary:
        assert isinstance(settings, GuardedSettings)
        guard = settings.guard
        return dataclasses.replace(
            super().primary(settings),
            mode="q_omega_bounded",
            voltage_band=guard.voltage,
            frequency_band=guard.frequency,
            loading=guard.loading,
        )
