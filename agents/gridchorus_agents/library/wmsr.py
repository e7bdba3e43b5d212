"""Law `wmsr`: consensus that discards the most extreme neighbours, and so withstands f liars.

It is after LeBlanc, Zhang, Koutsoukos and Sundaram, "Resilient Asymptotic Consensus in Robust Networks", IEEE
Journal on Selected Areas in Communications, 2013.

    dΩ/dt = −c [Δω + Σ (Ω − Ω_j)],  without the f highest Ω_j above Ω and the f lowest below it
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from gridchorus_agents import Basis, Measurement, Quantity, SecondaryLaw, SecondarySettings, Setpoints
from gridchorus_agents._robustness import robustness_caution
from gridchorus_wire.messages import Values
from gridchorus_wire.units import Gain


@dataclass(frozen=True, kw_only=True)
class WmsrSettings(SecondarySettings):
    c: Gain
    f: Annotated[int, Quantity()] = 1


class Wmsr(SecondaryLaw):
    Settings = WmsrSettings
    settings: WmsrSettings
    fields = records = ("Omega",)

    def tell(self, now: Measurement) -> Values:
        return {"Omega": self.Omega}

    def correct(self, now: Measurement, neighbours: Sequence[Values]) -> Setpoints:
        s, site = self.settings, self.site
        gaps = sorted(self.Omega - other["Omega"] for other in neighbours)
        above, below = [gap for gap in gaps if gap < 0], [gap for gap in reversed(gaps) if gap > 0]
        disagreement = sum(above[s.f :]) + sum(below[s.f :])
        self.Omega -= site.period * s.c * (now.omega - site.omega + disagreement)
        return Setpoints(omega=self.Omega)

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        return super().defaults(basis) | {"c": basis.rate(2)}

    @classmethod
    def cautions(cls, group: Mapping[str, Any], hears: Mapping[str, Collection[str]]) -> Iterable[str]:
        f = max(settings.f for settings in group.values())
        return robustness_caution(hears, f) if f else super().cautions(group, hears)

    @classmethod
    def aims(cls, settings: Any) -> tuple[str, ...]:
        return "frequency", "p_sharing"
