"""A scenario's `stress` block: the faults that `gridchorus stress` may draw."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from gridchorus_wire.units import Period, Positive, Quantity, Seconds

FaultKind = Literal[
    "cut_link",
    "cut_one_way",
    "partition",
    "kill_agent",
    "loss",
    "delay",
    "jamming",
    "tamper",
    "pause_agent",
    "sine_tamper",
]
_Share = Annotated[float, Quantity("%", positive=True, maximum=1.0)]


@dataclass(frozen=True, kw_only=True)
class FaultLimits:
    for_: Period | None = None
    """One fault lasts at most this long."""
    loss: _Share = 0.5
    delay: Period = 0.2
    jamming: _Share = 0.8
    """The part of each cycle that is jammed."""
    tamper: dict[str, Positive] = field(default_factory=dict)
    """The fields that may be falsified, each with the most that is added to it or taken from it."""


@dataclass(frozen=True, kw_only=True)
class Stress:
    from_: Seconds
    to: Seconds
    """Every fault is over by then."""
    at_most: Annotated[int, Quantity(minimum=1, maximum=100)] = 3
    """One schedule has at most this many faults."""
    faults: tuple[FaultKind, ...] | None = None
    """By default, all kinds come that the scenario has something for, but `pause_agent` and `sine_tamper`."""
    limits: FaultLimits = field(default_factory=FaultLimits)
