"""A CIG's own clock."""

from dataclasses import dataclass
from typing import Annotated

from gridchorus_wire.units import Quantity


@dataclass(frozen=True, kw_only=True)
class AgentClock:
    every: Annotated[int, Quantity("ticks", minimum=1, maximum=1e6)] = 1
    """The agent runs on one tick in this many."""
    phase: Annotated[int, Quantity("ticks", maximum=1e6)] = 0
    """The agent runs first at this tick."""
    drift: Annotated[float, Quantity("%", minimum=-0.01, maximum=0.01)] = 0.0
    """The inverter's real frequency is what it believes, times 1 + drift."""

    def runs(self, tick: int) -> bool:
        return tick % self.every == self.phase
