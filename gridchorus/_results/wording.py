"""A summary in sentences, for the terminal, JUnit and the report alike."""

import json
from collections.abc import Mapping, Sequence

from gridchorus._results.summary import Checked, Deadlines, Summary
from gridchorus._scenario.metrics import METRICS

_LISTED = 4
_MANY_MISSED = 0.05
"""A run on the wall clock may miss this part of its deadlines without a warning."""


def controller(ran: Mapping[str, object]) -> str:
    """Describes one entry of a summary's `controllers`. A foreign agent may have put anything there."""
    details = (
        f"{key} {json.dumps(value, ensure_ascii=False)}" for key, value in ran.items() if key != "kind"
    )
    text = "; ".join(details).replace('"', "")
    return text if ran.get("kind") == "law" else f"{ran.get('kind')}: {text}".removesuffix(": ")


def factor(unit: str) -> float:
    """Returns what a stored value is multiplied by to be shown in `unit`."""
    return {"%": 100, "mHz": 1000}.get(unit, 1)


def unit_of(metric: str) -> str:
    one = METRICS[metric]
    return "mHz" if one.unit == "Hz" and not one.ideal else one.unit


def unit_in(row: Checked) -> str:
    """Returns the unit in which an expectation's values are shown."""
    return unit_of(row.metric) if row.unit is None else row.unit


def with_unit(value: float | None, unit: str, digits: str = ".4g") -> str:
    if value is None:
        return "none"
    text = f"{value * factor(unit):{digits}}"
    if "e+" in text and abs(float(text)) < 1e9:  # as powers in watts are
        text = f"{float(text):.0f}"
    return f"{text} {unit}".rstrip()


def show(metric: str, value: float | None, digits: str = ".2f") -> str:
    return with_unit(value, unit_of(metric), digits)


def listed(items: Sequence[str], most: int = _LISTED, glue: str = ", ") -> str:
    return glue.join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def asked(row: Checked) -> str:
    sides = (("least", row.min), ("most", row.max))
    bounds = " and ".join(
        f"at {word} {with_unit(bound, unit_in(row), 'g')}" for word, bound in sides if bound is not None
    )
    if row.measure:
        return f"{row.measure} {bounds}"
    return f"{row.metric} {bounds} from {row.from_s:g} to {row.to_s:g} s"


def expectation(row: Checked) -> str:
    """Says what an expectation asked, and what came of it."""
    if row.missed_by is None and not row.met:
        why = "the grid is dark" if row.metric in METRICS else "its agent is off or has recorded nothing"
        cause = (
            "it has no value in this run"
            if row.measure
            else f"it has no value at {row.worst_at_s or 0:g} s, as when {why}"
        )
        return f"{asked(row)}: {cause if row.covered else 'the trace does not cover that time'}"
    found = with_unit(row.worst, unit_in(row), ".5g")
    if not row.measure:
        found = f"{'worst ' * row.met}{found} at {row.worst_at_s:g} s"
    if not row.met:
        found += f", missed by {with_unit(row.missed_by, unit_in(row), '.3g')}"
    return f"{asked(row)}: {found}"


def problems(summary: Summary) -> list[str]:
    """Returns the reasons why a run did not pass, and none if it did."""
    status, message = summary.status, summary.message
    if not summary.completed:
        glue = " " if message.startswith("at ") else ": "
        return [message if message.startswith(status) else f"{status}{glue}{message}"]
    if not (summary.expectations or summary.ended_in_band):
        return [band(summary)]
    return [expectation(row) for row in summary.expectations if not row.met]


def band(summary: Summary) -> str:
    """Says whether a completed run ended within its scenario's bands, and if not, how."""
    return (
        "ended in band" if summary.ended_in_band else f"ended out of band: {'; '.join(summary.out_of_band)}"
    )


def ending(summary: Summary) -> str:
    """Returns a sentence on a run that did not complete."""
    return f"The run {'was ' * (summary.status == 'interrupted')}{problems(summary)[0]}"


def sent(summary: Summary) -> str:
    """Returns a sentence on the agents' traffic, or nothing if that is not known."""
    counts = summary.sent
    return f"The agents sent {counts.messages:,} messages, of {counts.bytes:,} bytes." if counts else ""


def machine_warning(deadlines: Deadlines | None) -> str:
    """Returns what must be said first of a run that missed many deadlines, or else nothing."""
    missed = deadlines.missed - deadlines.missed_in_outages if deadlines else 0
    if not deadlines or missed <= _MANY_MISSED * deadlines.total:
        return ""
    when = " outside outages" * bool(deadlines.missed_in_outages)
    return (
        f"This result reflects the machine or the broker, not the scenario alone: "
        f"{missed / deadlines.total:.0%} of the deadlines were missed{when}. "
        "Use the virtual clock, a longer period, or a faster machine or broker."
    )
