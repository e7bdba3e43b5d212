"""What a reader should know even of a run that passed."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gridchorus._results.excursions import EXCURSIONS
from gridchorus._results.outages import outages
from gridchorus._results.store import Store
from gridchorus._results.summary import Span
from gridchorus._results.wording import listed, with_unit
from gridchorus_plant.events import describe
from gridchorus_wire.mistakes import counted
from gridchorus_wire.notes import Note, as_note

UNDISTURBED = Note(
    "undisturbed", "nothing disturbed this run, so it does not show that its point is stable; `modes` can"
)
_OUT_OF_PHASE = 5.0
"""Islands that are joined more than this many degrees apart get a note."""


def remarks(run: Store) -> list[Note]:
    """Returns a line on each kind of trouble that the run had, and then the notes that it carries."""
    summary = run.summary
    found = [
        Note(kind, lead + listed(items, glue="; " if "," in "".join(items) else ", "))
        for kind, lead, items in _troubles(run)
        if items
    ]
    bounds = [row.max for row in summary.expectations if row.metric == "loading" and row.met and row.max]
    if bounds and (current := summary.metrics.worst.get("current") or 0) > max(*bounds, 1):
        text = (
            f"loading is power, and kept its bound while the current reached {with_unit(current, '%', '.0f')}"
        )
        found.append(Note("current", f"{text}; expect `current` too"))
    if foreign := [name for name, ran in summary.controllers.items() if ran.get("kind") == "foreign"]:
        found.append(Note("foreign", f"foreign agents ran in place of the scenario's law: {listed(foreign)}"))
    if any(interval.connected for interval in summary.metrics.intervals):
        text = (
            "while connected, the frequency error counts from the main grid's frequency, "
            "and a mean voltage off nominal is no error of the control"
        )
        found.append(Note("connected", text))
    if summary.metrics.undisturbed:
        found.append(UNDISTURBED)
    if summary.sent and (lost := summary.sent.lost_to_full_queues):
        found.append(Note("full queues", f"{lost:,} messages were lost to full queues"))
    if deadlines := summary.deadlines:
        text = f"{deadlines.missed} of {deadlines.total} deadlines missed"
        if deadlines.missed_in_outages:
            text += f" ({deadlines.missed_in_outages} of them in outages)"
        found.append(
            Note(
                "deadlines", f"{text}, {counted(deadlines.late_messages, 'message')} too late for their round"
            )
        )
    return [*found, *summary.notes, *map(as_note, summary.incidents)]


def _troubles(run: Store) -> Iterator[tuple[str, str, list[str]]]:
    """Yields each kind of trouble, with the words that begin its line and the instances of it."""
    summary, grid = run.summary, run.setup.grid
    metrics, events = summary.metrics, summary.events
    yield "dark", "the grid was dark ", list(map(_span, metrics.dark))
    unfed = [f"{listed(span.loads)} {_span(span)}" for span in summary.unfed if span.some_fed]
    yield "unfed", "loads had no supply: ", unfed
    silent = [f"{who} {_span(span)}" for who, span in outages(events)]
    yield "outage", "outages that the scenario does not have: no word from ", silent
    yield "tripped", "", [f"{describe(one)} at {one['at']:g} s" for one in events if one["do"] == "tripped"]
    yield "not closed", "", _failed_closes(events)
    joined = [
        f"{describe(event)} at {event['at']:g} s, {abs(event['angle_deg']):.3g} degrees apart"
        for event in events
        if abs(event.get("angle_deg", 0)) > _OUT_OF_PHASE
    ]
    yield "out of phase", "live islands were joined out of phase: ", joined
    for key, what in EXCURSIONS.items():
        yield key, f"time {what}: ", _largest(metrics.cigs, key, 0, "s", "g")
    if summary.status != "diverged":  # its peaks would be those of the divergence
        highest = grid.voltage * (1 + grid.bands.voltage)
        yield "peak_v", "peak voltage: ", _largest(metrics.cigs, "peak_v", highest, "V", ".4g")
        yield "peak_loading", "peak loading: ", _largest(metrics.cigs, "peak_loading", 1, "%", ".0f")
        yield "peak_current", "peak current: ", _largest(metrics.cigs, "peak_current", 1, "%", ".0f")
        if (error := metrics.worst.get("bus_voltage_error") or 0) > grid.bands.voltage:
            yield (
                "bus",
                "a bus voltage left its band: ",
                [f"it was {with_unit(error, '%', '.3g')} off nominal"],
            )


def _failed_closes(events: Iterable[Mapping[str, Any]]) -> list[str]:
    """Describes each close that a relay refused, or that was still waiting when the run ended."""
    refused, waiting = [], {}
    for event in events:
        device = event.get("line"), event.get("diesel")
        if event["do"] == "close_waiting":
            name = device[0] or device[1]
            waiting[device] = f"{name} waited to close from {event['at']:g} s to the end"
        elif event["do"] != "set_diesel" and not event.get("relay"):
            waiting.pop(device, None)
        if event["do"] == "close_refused":
            refused.append(f"at {event['at']:g} s {describe(event)}")
    return [*refused, *waiting.values()]


def _largest(
    devices: Mapping[str, Mapping[str, float]], key: str, above: float, unit: str, digits: str
) -> list[str]:
    """Names each device whose figure under `key` is `above` a limit, with that figure, the largest first."""
    found = {name: figures[key] for name, figures in devices.items() if figures.get(key, 0) > above}
    return [
        f"{name} {with_unit(found[name], unit, digits)}" for name in sorted(found, key=lambda k: -found[k])
    ]


def _span(span: Span) -> str:
    return f"from {span.from_s:g} s " + ("to the end" if span.to_s is None else f"to {span.to_s:g} s")
