"""What it costs to run a grid former."""

import math
from dataclasses import dataclass
from typing import Annotated

from gridchorus_wire.units import Gain, Quantity, Watts

KILO = 1e3


@dataclass(frozen=True, kw_only=True)
class Cost:
    """An hour at P kW costs a P² + b P, in any one currency. The methods take and give P in W."""

    a: Gain
    b: Annotated[float, Quantity(minimum=-math.inf)] = 0.0
    p_min: Watts = 0.0
    p_max: Watts | None = None
    """The unit may be dispatched from `p_min` up to this power, which by default is its rating."""

    def limits(self, rating: float) -> tuple[float, float]:
        """Returns the least and the most power at which a unit of this rating may be dispatched."""
        return self.p_min, rating if self.p_max is None else self.p_max

    def marginal(self, p: float) -> float:
        """Returns the incremental cost of a kWh at the power `p`."""
        return 2 * self.a * p / KILO + self.b

    def power_at(self, marginal: float, rating: float) -> float:
        """Returns the power within the limits whose incremental cost is nearest to `marginal`."""
        low, high = self.limits(rating)
        return min(max(KILO * (marginal - self.b) / (2 * self.a), low), high)
