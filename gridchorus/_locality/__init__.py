"""Evidence that each controller hears its own inverter and its neighbours, and nothing else."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. It passed if there are no problems."""

    check: str
    evidence: str
    problems: list[str]
