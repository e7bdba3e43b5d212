"""What default gains and per-unit values are worked out from."""

import math
from dataclasses import dataclass

from gridchorus_wire.cost import Cost


@dataclass(frozen=True, kw_only=True)
class Basis:
    """What the designer of one agent's gains knows. It exists only while a scenario is read."""

    rating: float
    """This is the rating of the agent's device in VA or, if it has none, that of all grid formers."""
    voltage: float
    omega: float
    period: float
    """The agent's ticks are this many seconds apart."""
    longest_period: float
    """The slowest agent's ticks are this many seconds apart."""
    degree: int
    """No agent hears more neighbours than this."""
    loading: float
    """At first the loads draw this part of all grid formers' rating as P, less what generators deliver."""
    units: tuple[tuple[float, Cost | None], ...]
    """Each grid former that has an agent has its rating and its cost here."""

    def rate(self, wanted: float) -> float:
        """Returns the gain `wanted`, in 1/s, or less if a round of consensus would overshoot with it."""
        return min(wanted, 0.8 / ((self.degree + 1) * self.period))

    def one_per_unit(self, unit: str) -> float | None:
        """Returns how many of an SI unit make 1 pu, or None if the unit has no base."""
        s, v, omega = self.rating, self.voltage, self.omega
        return {
            **dict.fromkeys(("W", "var", "VA"), s),
            **dict.fromkeys(("rad/s/W", "rad/s/var"), omega / s),
            **dict.fromkeys(("W/V", "var/V", "W/V/s", "var/V/s"), s / v),
            **dict.fromkeys(("V/W", "V/var"), v / s),
            "V": v,
            "ohm": v**2 / s,
            "rad/s": omega,
            "Hz": omega / math.tau,
        }.get(unit)
