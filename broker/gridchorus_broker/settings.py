"""What a scenario says of the communication graph."""

from dataclasses import dataclass

from gridchorus_wire.events import Burst, FaultChange
from gridchorus_wire.units import Fraction, Period, Seconds


@dataclass(frozen=True, kw_only=True)
class Faults:
    """What one direction of one link does to each message."""

    delay: Seconds = 0.0
    jitter: Seconds = 0.0
    """A further delay, uniform between zero and this."""
    loss: Fraction = 0.0
    duplicate: Fraction = 0.0
    """Chance that a message which is not lost arrives twice, each copy with its own jitter."""
    burst: Burst | None = None


@dataclass(frozen=True, kw_only=True)
class Communication(Faults):
    """The graph, and the faults that every link has unless `per_link` says otherwise."""

    period: Period
    """t1: the time between ticks."""
    window: Period | None = None
    """How long an agent listens in each round. Half a period if left out."""
    links: tuple[tuple[str, str], ...] = ()
    per_link: tuple[FaultChange, ...] = ()

    @property
    def listening(self) -> float:
        return self.period / 2 if self.window is None else self.window
