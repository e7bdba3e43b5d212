"""Law `dispatch`: consensus on the incremental cost λ, which leads to the cheapest dispatch.

It is after Zhang and Chow, "Convergence Analysis of the Incremental Cost Consensus Algorithm Under Different
Communication Network Topologies in a Smart Grid", IEEE Transactions on Power Systems, 2012.

    dλ/dt = −k Δω − c Σ (λ − λ_j)
    P* = clip((λ − b) / 2a, p_min, p_max),  for a cost of a P² + b P with P in kW

With the default k and droop, the frequency returns at a rate of up to 2/s. It returns more slowly while units
are at their limits, with a diesel, or if the costs are nearly linear.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from gridchorus_agents import Basis, Measurement, Quantity, SecondaryLaw, SecondarySettings, Setpoints
from gridchorus_agents._droop import P_DROOP
from gridchorus_wire.cost import KILO, Cost
from gridchorus_wire.messages import Values
from gridchorus_wire.units import Gain

Price = Annotated[float, Quantity(minimum=-math.inf)]


@dataclass(frozen=True, kw_only=True)
class DispatchSettings(SecondarySettings):
    k: Gain
    c: Gain
    lambda_min: Price
    lambda_max: Price
    """λ stays within these, so that it cannot wind up while every unit is at a limit."""


class Dispatch(SecondaryLaw):
    Settings = DispatchSettings
    settings: DispatchSettings
    fields = records = ("marginal_cost",)
    uses_cost = True

    def resume(self, held: Setpoints, first: Measurement) -> None:
        self.marginal_cost = _cost(self.site.rating, self.site.cost).marginal(held.p)

    def tell(self, now: Measurement) -> Values:
        return {"marginal_cost": self.marginal_cost}

    def correct(self, now: Measurement, neighbours: Sequence[Values]) -> Setpoints:
        s, site = self.settings, self.site
        disagreement = sum(self.marginal_cost - other["marginal_cost"] for other in neighbours)
        moved = self.marginal_cost - site.period * (s.k * (now.omega - site.omega) + s.c * disagreement)
        self.marginal_cost = min(max(moved, s.lambda_min), s.lambda_max)
        return Setpoints(omega=0.0, p=_cost(site.rating, site.cost).power_at(self.marginal_cost, site.rating))

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        units = [(rating, _cost(rating, cost)) for rating, cost in basis.units]
        prices = [cost.marginal(p) for rating, cost in units for p in cost.limits(rating)]
        # A unit of λ moves each unit's P* by this part of its rating. A linear cost is refused later.
        slopes = [(rating, KILO / (2 * cost.a * rating)) for rating, cost in units if cost.a] or [(1, 1)]
        mean = sum(rating * slope for rating, slope in slopes) / sum(rating for rating, _ in slopes)
        steepest, span = max(slope for _, slope in slopes), max(prices) - min(prices)
        return super().defaults(basis) | {
            "k": min(2 / mean, basis.rate(8) / steepest) / (P_DROOP * basis.omega),
            "c": basis.rate(4),
            "lambda_min": min(prices) - span / 10,
            "lambda_max": max(prices) + span / 10,
        }

    @classmethod
    def aims(cls, settings: Any) -> tuple[str, ...]:
        return ("frequency",)


def _cost(rating: float, given: Cost | None) -> Cost:
    """Returns the given cost, or else one for which the cheapest dispatch is in proportion to the ratings."""
    return given or Cost(a=KILO / (2 * rating), p_min=-2 * rating, p_max=2 * rating)
