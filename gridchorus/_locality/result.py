"""The result of the locality checks, and the files that it is saved as."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gridchorus._locality.findings import Findings
from gridchorus._locality.page import notebook_html, page_html
from gridchorus._report.web import replace_file
from gridchorus._results.junit import Outcome, write_junit

_PROBLEMS = 200
"""A saved result lists this many problems of each check, and counts the rest."""


class Locality(Findings):
    """What the locality checks found for one scenario, with the ways to show and save it."""

    def __repr__(self) -> str:
        return f"<Locality {self.scenario!r}: {self.verdict}>"

    def _repr_html_(self) -> str:
        return notebook_html(self)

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
                [
                    _encodable(problem)
                    for problem in (found.limits if found.unchecked else found.problems[:_PROBLEMS])
                ],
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
