"""Evidence that each controller hears its own device and its neighbours, and nothing else."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. It passed if there are no problems."""

    check: str
    evidence: str
    problems: list[str]
    limits: list[str] = field(default_factory=list)
    """These sentences say what the check could not show in this run."""
