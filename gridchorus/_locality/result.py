"""The result of the locality checks, and the files that it is saved as."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from gridchorus._locality import MEANINGS, Finding, Spread
from gridchorus._report.web import replace_file
from gridchorus._results.junit import Outcome, write_junit

_NEVER_SHOWN = (
    "This is evidence about one scenario and seed, not a proof. Code that it never ran was not tested.",
    "A law that was written to detect these checks could pass them.",
    "What an agent is given at set-up was taken as given: its settings, gains derived from the graph, "
    "and the initial states of a steady start.",
    "The wall clock was not tested, nor the access rules of any other broker.",
)
_PROBLEMS = 200
"""A saved result lists this many problems of each check, and counts the rest."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Locality:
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

    def __repr__(self) -> str:
        return f"<Locality {self.scenario!r}: {self.verdict}>"

    def _repr_html_(self) -> str:
        from gridchorus._locality.page import notebook_html

        return notebook_html(self)

    @property
    def passed(self) -> bool:
        """Returns whether every check was made and passed."""
        return {found.check for found in self.checks if found.passed} == MEANINGS.keys()

    @property
    def verdict(self) -> str:
        """Returns the outcome as one sentence."""
        if self.error:
            return f"No check was made: {self.error}"
        failed = ", ".join(found.check for found in self.checks if not found.passed)
        return "All five checks passed." if self.passed else f"Failed: {failed}."

    @property
    def limits(self) -> list[str]:
        """Returns what could not be shown in this run in particular."""
        return [*self.notes, *(limit for found in self.checks for limit in found.limits)]

    @property
    def not_shown(self) -> list[str]:
        """Returns all that a pass does not show."""
        return [*self.limits, *_NEVER_SHOWN]

    def to_dict(self) -> dict[str, Any]:
        """Returns the result as locality.json holds it."""
        return {
            "scenario": self.scenario,
            "passed": self.passed,
            "error": self.error or None,
            "seed": self.seed,
            "duration_s": self.duration,
            "period_s": self.period,
            "version": self.version,
            "laws": dict(self.laws),
            "checks": [
                {
                    "check": found.check,
                    "passed": found.passed,
                    "meaning": found.meaning,
                    "evidence": found.evidence,
                    "problems": found.problems[:_PROBLEMS],
                    "problem_count": len(found.problems),
                }
                for found in self.checks
            ],
            "heard": [{"from": a, "to": b, "messages": count} for (a, b), count in self.heard.items()],
            "spreads": [asdict(spread) for spread in self.spreads],
            "not_shown": self.not_shown,
        }

    def save(self, folder: str | Path) -> Path:
        """Writes locality.html and locality.json into the folder, and returns the page's path."""
        from gridchorus._locality.page import page_html

        page = Path(folder, "locality.html")
        page.parent.mkdir(parents=True, exist_ok=True)
        replace_file(page, page_html(self).encode(errors="backslashreplace"))
        replace_file(page.with_suffix(".json"), json.dumps(self.to_dict(), indent=2).encode())
        return page

    def save_junit(self, file: str | Path) -> None:
        """Writes JUnit XML with a test case for each check."""
        outcomes = [
            Outcome(
                f"{self.scenario}: {found.check}",
                0.0,
                "completed",
                [_encodable(problem) for problem in found.problems[:_PROBLEMS]],
                [_encodable(limit) for limit in (*self.notes, *found.limits)],
            )
            for found in self.checks
        ]
        write_junit(
            Path(file), outcomes or [Outcome(self.scenario, 0.0, "failed", [_encodable(self.verdict)])]
        )


def _encodable(text: str) -> str:
    """Returns the text with the undecodable bytes of any path written as escapes."""
    return text.encode(errors="backslashreplace").decode()
