"""Law `leaky`: a leaky integrator on each CIG, which needs no messages and leaves a small error.

It is after Weitenberg et al., "Robust Decentralized Secondary Frequency Control in Power Systems: Merits and
Trade-Offs", IEEE Transactions on Automatic Control, 2019.

    τ dΩ/dt = −Δω − K Ω,  where K is the leak

At rest, Δω is K / (1 + K) of what the droop alone would leave.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridchorus_agents import Basis, Measurement, SecondaryLaw, SecondarySettings, Setpoints
from gridchorus_wire.messages import Values
from gridchorus_wire.units import Gain, Period


@dataclass(frozen=True, kw_only=True)
class LeakySettings(SecondarySettings):
    tau: Period
    leak: Gain = 0.1


class Leaky(SecondaryLaw):
    Settings = LeakySettings
    settings: LeakySettings
    records = ("Omega",)

    def tell(self, now: Measurement) -> Values:
        return {}

    def correct(self, now: Measurement, neighbours: Sequence[Values]) -> Setpoints:
        s, site = self.settings, self.site
        self.Omega -= site.period / s.tau * (now.omega - site.omega + s.leak * self.Omega)
        return Setpoints(omega=self.Omega)

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        return super().defaults(basis) | {"tau": max(0.5, 2 * basis.period)}

    @classmethod
    def aims(cls, settings: Any) -> tuple[str, ...]:
        return "frequency", "p_sharing"
