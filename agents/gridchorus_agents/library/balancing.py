"""Law `balancing`: fuller batteries deliver more, until all hold the same charge s.

It is related to Morstyn, Hredzak and Agelidis, "Distributed Cooperative Control of Microgrid Storage", IEEE
Transactions on Power Systems, 2015. A CIG with no battery takes part in the first equation only.

    dΩ/dt = −c [Δω + Σ (Ω − Ω_j)]
    P* = rating × clip(β Σ (s − s_j), ±limit)

Differences in charge decay at the rate rating × β λ₂ / capacity, with λ₂ the graph's algebraic connectivity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridchorus_agents import Basis, Measurement, SecondaryLaw, SecondarySettings, Setpoints
from gridchorus_wire.messages import Values
from gridchorus_wire.units import Fraction, Gain


@dataclass(frozen=True, kw_only=True)
class BalancingSettings(SecondarySettings):
    c: Gain
    beta: Gain = 3.0
    limit: Fraction = 0.4


class Balancing(SecondaryLaw):
    Settings = BalancingSettings
    settings: BalancingSettings
    fields, records = ("Omega", "charge"), ("Omega",)

    def tell(self, now: Measurement) -> Values:
        return {"Omega": self.Omega} if now.charge is None else {"Omega": self.Omega, "charge": now.charge}

    def correct(self, now: Measurement, neighbours: Sequence[Values]) -> Setpoints:
        s, site = self.settings, self.site
        disagreement = sum(self.Omega - other["Omega"] for other in neighbours)
        self.Omega -= site.period * s.c * (now.omega - site.omega + disagreement)
        charges = [other["charge"] for other in neighbours if "charge" in other]
        surplus = 0.0 if now.charge is None else sum(now.charge - charge for charge in charges)
        return Setpoints(omega=self.Omega, p=site.rating * min(max(s.beta * surplus, -s.limit), s.limit))

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        return super().defaults(basis) | {"c": basis.rate(2)}

    @classmethod
    def aims(cls, settings: Any) -> tuple[str, ...]:
        return "frequency", "p_sharing"
