"""The outages in a run's log, as spans of time."""

from collections.abc import Iterable, Mapping
from typing import Any

from gridchorus._results.summary import Span
from gridchorus_plant.events import participant_in


def outages(log: Iterable[Mapping[str, Any]]) -> list[tuple[str, Span]]:
    """Returns who was silent and when, in the order in which they fell silent."""
    found, latest = [], dict[str, Span]()
    for entry in log:
        if entry["do"] == "fell_silent":
            who = participant_in(entry)
            latest[who] = Span(entry["at"], None)
            found.append((who, latest[who]))
        elif entry["do"] == "answered_again" and (span := latest.get(participant_in(entry))):
            span.to_s = entry["at"]
    return found
