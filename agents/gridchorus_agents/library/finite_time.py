"""Law `finite_time`: consensus that ends in finite time, and then chatters with the sampling.

It is after Wang and Xiao, "Finite-Time Consensus Problems for Networks of Dynamic Agents", IEEE Transactions
on Automatic Control, 2010.

    dΩ/dt = −c [Σ sig(Ω − Ω_j) + g sig(Δω)],  where sig(x) = sign(x) |x|^α

A common Δω is gone after the time |Δω|^(1−α) / (c g (1 − α)).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from gridchorus_agents import Basis, Measurement, Quantity, SecondaryLaw, SecondarySettings, Setpoints
from gridchorus_wire.messages import Values
from gridchorus_wire.units import Gain


@dataclass(frozen=True, kw_only=True)
class FiniteTimeSettings(SecondarySettings):
    c: Gain
    g: Gain = 1.0
    alpha: Annotated[float, Quantity(positive=True, maximum=1.0)] = 0.5


class FiniteTime(SecondaryLaw):
    Settings = FiniteTimeSettings
    settings: FiniteTimeSettings
    fields = records = ("Omega",)

    def tell(self, now: Measurement) -> Values:
        return {"Omega": self.Omega}

    def correct(self, now: Measurement, neighbours: Sequence[Values]) -> Setpoints:
        s, site = self.settings, self.site
        disagreement = sum(self._sig(self.Omega - other["Omega"]) for other in neighbours)
        self.Omega -= site.period * s.c * (disagreement + s.g * self._sig(now.omega - site.omega))
        return Setpoints(omega=self.Omega)

    def _sig(self, x: float) -> float:
        return math.copysign(abs(x) ** self.settings.alpha, x)

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        # The chatter grows with the square of c times the period, and this holds it to a few mrad/s.
        return super().defaults(basis) | {"c": basis.rate(16) / 16}

    def needs_run(self, now: Measurement, has_past: bool) -> str | None:
        if self.settings.alpha < 1:
            return "its gain is infinite at rest, so once it is sampled it chatters there"
        return None

    @classmethod
    def aims(cls, settings: Any) -> tuple[str, ...]:
        return "frequency", "p_sharing"
