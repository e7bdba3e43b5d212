"""Pieces that the shipped laws have in common."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from gridchorus_wire.messages import Measurement, Message, Values
from gridchorus_wire.units import Gain, Seconds

S = TypeVar("S", bound=Any)


@dataclass(frozen=True, kw_only=True)
class Secondary:
    """A consensus integrator that is pinned to the nominal value."""

    start: Seconds = 0.0
    coupling: Gain
    """This is the gain c, in 1/s."""
    pinning: Gain = 0.0
    """The gain b is above zero on the CIG that tracks the nominal value."""

    def rate(self, error: float, disagreement: float) -> float:
        """Returns −c (b · error + disagreement)."""
        return -self.coupling * (self.pinning * error + disagreement)


def black_start(settings: S, first: Measurement, *stages: str) -> tuple[S, float]:
    """A CIG that begins on a dead grid counts its ramp and its stages' starts from that moment.

    Returns the settings with those starts moved, and the moment, which is 0 on a live grid.
    """
    origin = 0.0 if first.v else first.time
    return delayed(settings, origin, *stages), origin


def delayed(settings: S, origin: float, *stages: str) -> S:
    """Returns the settings with the starts of these stages counted from `origin`."""
    given = {name: stage for name in stages if (stage := getattr(settings, name))}
    moved = {name: replace(stage, start=stage.start + origin) for name, stage in given.items()}
    return replace(settings, **moved)


def all_started(settings: S, *stages: str) -> S:
    """Returns the settings with no ramp, and with these stages on from time 0."""
    started = {name: replace(stage, start=0.0) for name in stages if (stage := getattr(settings, name))}
    return replace(settings, ramp=0.0, **started)


def ramp(elapsed: float, duration: float) -> float:
    return elapsed / duration if duration and elapsed < duration else 1.0


class LastHeard:
    """The newest message from each neighbour, held until a newer one comes."""

    def __init__(self) -> None:
        self.messages: dict[str, Message] = {}

    def hear(self, inbox: Sequence[Message]) -> Iterable[Message]:
        heard = self.messages
        for message in inbox:
            sender = message.sender
            if sender not in heard or message.tick > heard[sender].tick:
                heard[sender] = message
        return heard.values()


class RecentlyHeard:
    """The newest message from each neighbour, with the tick at which that arrived."""

    def __init__(self) -> None:
        self.messages: dict[str, tuple[Message, int]] = {}

    def hear(self, inbox: Sequence[Message], tick: int, patience: float) -> list[Values]:
        """Returns the values of each neighbour from which something new has come within `patience` ticks."""
        heard, recent = self.messages, []
        for message in inbox:
            sender = message.sender
            if sender not in heard or message.tick > heard[sender][0].tick:
                heard[sender] = message, tick
        for message, arrived in heard.values():
            if tick - arrived <= patience:
                recent.append(message.values)
        return recent


def frequency_disagreement(omega: float, droop: float, heard: Iterable[Message]) -> float:
    """Returns Σ_j (ω_i − ω_j) − (s_i − s_j), where s is the droop term that is to be shared."""
    total = 0.0
    for message in heard:
        other = message.values
        total += omega - other["omega"] - droop + other["droop"]
    return total


def unpinned(group: Mapping[str, Secondary], key: str) -> Iterable[tuple[str, str, str]]:
    if not any(secondary.pinning for secondary in group.values()):
        yield (
            next(iter(group)),
            f"{key}.pinning",
            f"no CIG is pinned; set control.{key}.pinning: 1 on one CIG",
        )
