"""Pieces that the shipped laws have in common."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from gridchorus_wire.messages import Message, Values
from gridchorus_wire.units import Gain, Seconds


@dataclass(frozen=True, kw_only=True)
class Secondary:
    """A consensus integrator that is pinned to the nominal value."""

    start: Seconds = 0.0
    coupling: Gain
    """c, in 1/s."""
    pinning: Gain = 0.0
    """b: above zero on the CIG that tracks the nominal value."""

    def rate(self, error: float, disagreement: float) -> float:
        """−c (b · error + disagreement)."""
        return -self.coupling * (self.pinning * error + disagreement)


class LastHeard:
    """The newest message from each neighbour, held until a newer one comes."""

    def __init__(self) -> None:
        self.messages: dict[str, Message] = {}

    def hear(self, inbox: Sequence[Message]) -> list[Values]:
        for message in inbox:
            old = self.messages.get(message.sender)
            if old is None or message.tick > old.tick:
                self.messages[message.sender] = message
        return [message.values for message in self.messages.values()]


def frequency_disagreement(own: Values, neighbours: Iterable[Values]) -> float:
    """Σ_j (ω_i − ω_j) − (s_i − s_j), where s is the droop term that is to be shared."""
    return sum(own["omega"] - other["omega"] - own["droop"] + other["droop"] for other in neighbours)


def unpinned(group: Mapping[str, Secondary], key: str) -> Iterable[tuple[str, str, str]]:
    if not any(secondary.pinning for secondary in group.values()):
        yield (
            next(iter(group)),
            f"{key}.pinning",
            f"no CIG is pinned; set control.{key}.pinning: 1 on one CIG",
        )
