"""The cost of a dispatch, and its excess over that of the cheapest one."""

from collections.abc import Sequence

import numpy as np

from gridchorus._results.table import Floats
from gridchorus_wire.cost import KILO, Cost

_FLOOR = 0.05
"""The excess is relative to the least cost, but to no less than this part of the cost at rated power."""


class Costs:
    """The costs of the grid formers that have one. Each method takes their powers in W, a row for a tick."""

    def __init__(self, costs: Sequence[Cost], ratings: Floats) -> None:
        table = [(one.a, one.b, *one.limits(rating)) for one, rating in zip(costs, ratings, strict=True)]
        a, b, self._low, self._high = np.array(table).reshape(-1, 4).T
        self._a, self._b = a / KILO**2, b / KILO
        self._at_rating = self._a * ratings**2 + abs(self._b) * ratings

    def total(self, p: Floats, island: Floats) -> Floats:
        """Returns the cost of an hour for the units that are on, which are those with an island above 0."""
        return np.asarray(np.where(island > 0, (self._a * p + self._b) * p, 0).sum(axis=1))

    def excess(self, p: Floats, island: Floats) -> Floats:
        """Returns the relative excess over the least cost at which each island could get the same power.

        Within the limits the terms below add up to that excess exactly. Beyond a limit a unit would seem to
        save money, and its term counts as an excess too, so that only the optimum gives zero.
        """
        best, price = np.zeros_like(p), np.zeros_like(p)
        layouts, which = np.unique(np.nan_to_num(island), axis=0, return_inverse=True)
        for n, layout in enumerate(layouts):
            for number in np.unique(layout[layout > 0]):
                cells = np.ix_(which.ravel() == n, layout == number)
                best[cells], price[cells] = self._cheapest(p[cells].sum(axis=1), layout == number)
        off_by, on = np.where(island > 0, p - best, 0), island > 0
        terms = self._a * off_by**2 + abs((2 * self._a * best + self._b - price) * off_by)
        least = np.maximum(abs(self.total(best, island)), _FLOOR * (on * self._at_rating).sum(axis=1))
        return np.asarray(np.divide(terms.sum(axis=1), least, out=np.zeros(len(p)), where=least > 0))

    def _cheapest(self, demand: Floats, units: Floats) -> tuple[Floats, Floats]:
        """Returns the cheapest powers of these units for each demand, and the incremental cost.

        Both are linear in the demand between the incremental costs at which a unit meets a limit.
        """
        a, b, low, high = (values[units] for values in (self._a, self._b, self._low, self._high))
        prices = np.unique([2 * a * low + b, 2 * a * high + b]).repeat(2)[:, None]
        # At its own price a unit with a linear cost may deliver anything, so each price stands twice.
        upper = np.arange(len(prices))[:, None] % 2 == 1
        linear = np.where((prices > b) | (upper & (prices == b)), high, low)
        powers = np.divide(prices - b, 2 * a, out=linear, where=a > 0).clip(low, high)
        totals = powers.sum(axis=1)
        best = np.column_stack([np.interp(demand, totals, own) for own in powers.T])
        return best, np.interp(demand, totals, prices[:, 0])[:, None]
