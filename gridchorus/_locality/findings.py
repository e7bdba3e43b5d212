"""What the locality checks found, and the verdict that follows from it."""

from dataclasses import dataclass, field

from gridchorus._locality import MEANINGS, Finding, Spread

_NEVER_SHOWN = (
    "This is evidence about one scenario and seed, not a proof. Code that it never ran was not tested.",
    "A law that was written to detect these checks could pass them.",
    "What an agent is given at set-up was taken as given: its settings, gains derived from the graph, "
    "and the initial states of a steady start.",
    "The wall clock was not tested, nor the access rules of any other broker.",
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Findings:
    """What the locality checks found for one scenario."""

    scenario: str
    seed: int
    duration: float
    period: float
    version: str
    """This version of gridchorus made the checks."""
    laws: dict[str, str]
    """Each agent's law is here, under the agent's name."""
    checks: list[Finding] = field(default_factory=list)
    heard: dict[tuple[str, str], int] = field(default_factory=dict)
    """Each sender and receiver that were linked, or exchanged a message, have the number delivered here."""
    spreads: list[Spread] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str = ""
    """If the run gave no recording to check, this says why."""

    @property
    def passed(self) -> bool:
        """Returns whether every check was made and passed."""
        return {found.check for found in self.checks if found.passed} == MEANINGS.keys()

    @property
    def verdict(self) -> str:
        """Returns the outcome as one sentence."""
        if self.error:
            return f"No check was made: {self.error}"
        failed = ", ".join(found.check for found in self.checks if found.problems)
        if not failed and (unchecked := [found.check for found in self.checks if found.unchecked]):
            return (
                f"No check failed, but side channels were not checked: {', '.join(unchecked)} is not shown."
            )
        return "All five checks passed." if self.passed else f"Failed: {failed}."

    @property
    def limits(self) -> list[str]:
        """Returns what could not be shown in this run in particular."""
        return [*self.notes, *(limit for found in self.checks for limit in found.limits)]

    @property
    def not_shown(self) -> list[str]:
        """Returns all that a pass does not show."""
        return [*self.limits, *_NEVER_SHOWN]
