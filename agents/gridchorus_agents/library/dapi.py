"""Law `dapi`: distributed averaging PI control.

It is after Simpson-Porco et al., "Secondary Frequency and Voltage Control of Islanded Microgrids via
Distributed Averaging", IEEE Transactions on Industrial Electronics, 2015.

    k dΩ/dt = −Δω − a Σ (Ω − Ω_j)
    κ de/dt = −β ΔV − b Σ (q − q_j),  where q = Q / rating

Δω decays at the rate 1/k, and at rest the mean voltage is nominal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from gridchorus_agents import Basis, Measurement, Quantity, SecondaryLaw, SecondarySettings, Setpoints
from gridchorus_wire.messages import Values
from gridchorus_wire.units import Gain, Period


@dataclass(frozen=True, kw_only=True)
class DapiSettings(SecondarySettings):
    k: Period
    kappa: Period
    a: Gain = 1.0
    b: Annotated[float, Quantity("V")]
    beta: Gain = 0.02


class Dapi(SecondaryLaw):
    Settings = DapiSettings
    settings: DapiSettings
    fields, records = ("Omega", "q"), ("Omega", "e")

    def resume(self, held: Setpoints, first: Measurement) -> None:
        self.Omega, self.e = held.omega, held.v

    def tell(self, now: Measurement) -> Values:
        return {"Omega": self.Omega, "q": now.q / self.site.rating}

    def correct(self, now: Measurement, neighbours: Sequence[Values]) -> Setpoints:
        s, site = self.settings, self.site
        averaging = sharing = 0.0
        for other in neighbours:
            averaging += self.Omega - other["Omega"]
            sharing += now.q / site.rating - other["q"]
        self.Omega -= site.period / s.k * (now.omega - site.omega + s.a * averaging)
        self.e -= site.period / s.kappa * (s.beta * (now.v - site.voltage) + s.b * sharing)
        return Setpoints(omega=self.Omega, v=self.e)

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        return super().defaults(basis) | {"k": 1 / basis.rate(2), "kappa": 1 / basis.rate(8), "b": "0.04 pu"}

    @classmethod
    def shares(cls, settings: Any, rating: float) -> tuple[float, float]:
        return 1 / settings.p_droop, rating

    @classmethod
    def aims(cls, settings: DapiSettings) -> tuple[str, ...]:
        return "frequency", "p_sharing", *["voltage"] * bool(settings.beta), *["q_sharing"] * bool(settings.b)
