"""Evidence that each controller hears its own device and its neighbours, and nothing else."""

from dataclasses import dataclass, field

MEANINGS = {
    "Access": "The broker lets an agent read and write only its own topics.",
    "Traffic": "Every message followed a link that was up, and was what its sender said.",
    "Replay": "Alone, each agent repeats its outputs from its measurements and inbox.",
    "Isolation": "No agent reaches another through files, sockets, memory or processes.",
    "Causality": "A disturbance spreads no faster than the links allow, and never across a cut.",
}
"""Each check is here with what a pass means."""


@dataclass(frozen=True)
class Finding:
    """The outcome of one check."""

    check: str
    evidence: str
    problems: list[str]
    limits: list[str] = field(default_factory=list)
    """These sentences say what the check could not show in this run."""
    complete: bool = True
    """This is false if the check could not be made for some agents. It then neither passes nor fails."""

    @property
    def passed(self) -> bool:
        return self.complete and not self.problems

    @property
    def unchecked(self) -> bool:
        return not (self.complete or self.problems)

    @property
    def meaning(self) -> str:
        return MEANINGS[self.check]


@dataclass(frozen=True)
class Arrival:
    """When a disturbance showed in one agent's outputs. The round in which it began is round 1."""

    agent: str
    hops: int | None
    """The agent was this many links from the disturbance when it began, or None if it was cut off."""
    earliest: int | None
    """Messages could have brought the disturbance in this round, or never if this is None."""
    observed: int | None
    """The agent's outputs first changed in this round, or not in the whole trial if this is None."""
    too_soon: bool


@dataclass(frozen=True)
class Spread:
    """One trial of the causality check, in which the measurements of `sources` change from `tick` on."""

    sources: list[str]
    tick: int
    rounds: int
    """The trial lasted this many rounds."""
    arrivals: list[Arrival]
