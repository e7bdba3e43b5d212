"""Laws `central` and `follower`: a microgrid central controller, and the grid formers that it commands.

They are after Guerrero et al., "Hierarchical Control of Droop-Controlled AC and DC Microgrids: A General
Approach Toward Standardization", IEEE Transactions on Industrial Electronics, 2011.

    Ω = −k_p Δω − k_i ∫ Δω dt,  where Δω is the mean over the followers heard; and likewise for the voltage
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridchorus_agents import (
    Basis,
    Law,
    Measurement,
    Message,
    SecondaryLaw,
    SecondarySettings,
    Setpoints,
    Site,
)
from gridchorus_agents._consensus import RecentlyHeard
from gridchorus_wire.messages import Values
from gridchorus_wire.units import Gain, Period


@dataclass(frozen=True, kw_only=True)
class CentralGains:
    kp: Gain = 0.0
    ki: Gain


@dataclass(frozen=True, kw_only=True)
class CentralSettings:
    frequency: CentralGains
    voltage: CentralGains
    silence: Period
    """A follower from which nothing new has come for this long no longer counts."""


class Central(Law):
    """It has no device, so all that it knows comes over links."""

    Settings = CentralSettings
    settings: CentralSettings
    devices, needs = ("",), ("omega", "v", "held_Omega", "held_e")
    fields = records = ("Omega", "e")

    def __init__(self, settings: CentralSettings, site: Site, first: Measurement) -> None:
        super().__init__(settings, site, first)
        self.heard = RecentlyHeard()
        self.Omega = self.e = self.Omega_integral = self.e_integral = 0.0
        self.informed = first.tick <= 0
        """After a restart, it is silent until the followers have said which corrections they hold."""

    def tell(self, now: Measurement) -> Values:
        return {"Omega": self.Omega, "e": self.e} if self.informed else {}

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Values:
        site, frequency, voltage = self.site, self.settings.frequency, self.settings.voltage
        if not (reports := self.heard.hear(inbox, now.tick, self.settings.silence / site.period)):
            return {}
        mean = {field: sum(one[field] for one in reports) / len(reports) for field in self.needs}
        if not self.informed:
            self.Omega_integral, self.e_integral, self.informed = mean["held_Omega"], mean["held_e"], True
        omega_error, v_error = mean["omega"] - site.omega, mean["v"] - site.voltage
        self.Omega_integral -= site.period * frequency.ki * omega_error
        self.e_integral -= site.period * voltage.ki * v_error
        self.Omega = self.Omega_integral - frequency.kp * omega_error
        self.e = self.e_integral - voltage.kp * v_error
        return {}

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        ki = min(2.0, 0.2 / basis.longest_period)
        silence = max(1.0, 10 * basis.longest_period)
        return {"frequency": {"ki": ki}, "voltage": {"ki": ki / 2}, "silence": silence}

    @classmethod
    def cycle(cls, settings: CentralSettings, period: float) -> int:
        return 1

    @classmethod
    def started(cls, settings: CentralSettings) -> CentralSettings:
        return settings


class Follower(SecondaryLaw):
    """It reports its frequency and voltage, and adds the corrections that it was last sent to its droop."""

    fields, needs, records = Central.needs, Central.fields, Central.records

    def resume(self, held: Setpoints, first: Measurement) -> None:
        self.Omega, self.e = held.omega, held.v

    def tell(self, now: Measurement) -> Values:
        # The centre would wind up against a voltage that is still on its ramp.
        if self._risen(now) < 1:
            return {}
        return {"omega": now.omega, "v": now.v, "held_Omega": self.Omega, "held_e": self.e}

    def correct(self, now: Measurement, neighbours: Sequence[Values]) -> Setpoints:
        if neighbours:
            self.Omega = sum(centre["Omega"] for centre in neighbours) / len(neighbours)
            self.e = sum(centre["e"] for centre in neighbours) / len(neighbours)
        return Setpoints(omega=self.Omega, v=self.e)

    @classmethod
    def aims(cls, settings: SecondarySettings) -> tuple[str, ...]:
        return "frequency", "voltage", "p_sharing"
