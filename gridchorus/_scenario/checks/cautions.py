"""What is allowed in a scenario, but worth knowing before it runs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from gridchorus._scenario.checks.law_cautions import law_notes
from gridchorus._scenario.checks.sources import source_notes
from gridchorus._scenario.metrics import METRICS
from gridchorus._scenario.model import Spec
from gridchorus_agents.external.settings import ExternalSettings
from gridchorus_agents.registry import SHIPPED
from gridchorus_plant.controls import KINDS
from gridchorus_plant.devices.generator import SetGenerator
from gridchorus_plant.state import State
from gridchorus_wire.events import End, Event
from gridchorus_wire.graphs import parts
from gridchorus_wire.mistakes import counted, shorten
from gridchorus_wire.notes import Note
from gridchorus_wire.units import SLACK, exact, first_tick, is_multiple, time_of

_SHOWN = 5
_FEW_TICKS = 30
_COARSE_STEP = 1e-3


def notes(spec: Spec) -> list[Note]:
    found = [
        Note("runs code", f"this scenario runs code from {law}, even when it is only checked")
        for law in (
            *spec.laws(),
            *{cig.primary.kind for cig in spec.cigs.values() if cig.primary} - KINDS.keys(),
        )
        if law not in SHIPPED
    ]
    settings = (agent.control.settings for agent in spec.all_agents.values())
    programs = dict.fromkeys(one.title for one in settings if isinstance(one, ExternalSettings))
    found += [Note("runs code", f"running this scenario starts the {title}") for title in programs]
    return found + run_notes(spec)


def run_notes(spec: Spec) -> list[Note]:
    """Returns the notes that bear on the results, and so go into a run's summary."""
    sources = (
        _event_notes,
        _expectation_notes,
        _link_notes,
        law_notes,
        source_notes,
        _time_notes,
        _size_notes,
        _setpoint_notes,
    )
    return [note for source in sources for note in source(spec)]


def _event_notes(spec: Spec) -> list[Note]:
    """Returns a note on each event that comes too late or lasts no time, and on what profiles lack."""
    period, before, found = spec.communication.period, spec.initial_state(), []
    step = spec.grid.shortest_step(period)
    for tick, events, state in spec.history():
        ended = [event.ended for event in events if isinstance(event, End)]
        fleeting = [event for event in events if event in ended and not event.leaves_a_mark]
        fleeting = [
            e
            for e in fleeting
            if not e.between_ticks or first_tick(e.at, step) == first_tick(e.at + (e.for_ or 0), step)
        ]
        at_tick = f"at the tick at {time_of(tick, period):g} s"
        for event in fleeting:
            when = "within one integration step" if event.between_ticks else at_tick
            text = f"'{event.describe()}' at {event.at:g} s lasts no time"
            found.append(Note("lasts no time", f"{text}: its {event.for_:g} s begin and end {when}"))
        for pair in _undone([e for e in events if not (e.for_ or isinstance(e, End))], before):
            both = " and ".join(f"'{event.describe()}' at {event.at:g} s" for event in pair)
            found.append(Note("cancelled", f"{both} cancel: both act {at_tick}, so the first lasts no time"))
        before = state.copy()
    if len(found) > _SHOWN:
        found[_SHOWN:] = [
            Note("more cancelled", f"{len(found) - _SHOWN:,} more events are cancelled within their ticks")
        ]
    if late := [event.at for event in spec.events if spec.too_late(event)]:
        count = "1 event comes" if len(late) == 1 else f"{len(late)} events come"
        last = time_of(spec.ticks - 1, period)
        found.append(
            Note(
                "too late",
                f"{count} after the last tick ({last:g} s) and will not happen, from {min(late):g} s on",
            )
        )
    return found + list(_profile_notes(spec))


def _undone(events: Sequence[Event], state: State) -> Iterator[tuple[Event, Event]]:
    """Yields each event of a tick that changes something, with the later one that leaves nothing of it."""
    by_subject = defaultdict(list)
    for event in events:
        if not event.leaves_a_mark:
            by_subject[event.subject].append(event)
    for group in (group for group in by_subject.values() if len(group) > 1):
        before, links = state.copy(), [frozenset(getattr(event, "link", None) or ()) for event in group]
        for n, event in enumerate(group):
            without = before.copy()
            event.apply(before)
            if without == (with_it := before.copy()):
                continue
            # An event on one link cannot undo an event on another.
            alike = (
                k for k in range(n + 1, len(group)) if not (links[n] and links[k]) or links[k] == links[n]
            )
            for later in map(group.__getitem__, alike):
                later.apply(with_it)
                later.apply(without)
                if with_it == without:
                    yield event, later
                    break


def _profile_notes(spec: Spec) -> Iterator[Note]:
    for profile in spec.profiles:
        times, name = profile.series.times, f"column {profile.column!r} of {Path(profile.file).name}"
        spacing = max((b - a for a, b in pairwise(times)), default=0)
        yield from (Note(text, f"{name} {text}") for text in profile.notes)
        if profile.gaps:
            rows = "1 row, which is" if profile.gaps == 1 else f"{profile.gaps} rows, which are"
            yield Note("profile gaps", f"{name} has no value in {rows} left out")
        if times[0] > 0:
            yield Note(
                "profile begins late",
                f"{name} begins at {times[0]:g} s, and its first value holds until then",
            )
        if times[-1] + spacing < spec.duration - 1e-9:
            yield Note(
                "profile ends early", f"{name} ends at {times[-1]:g} s, and its last value holds from then on"
            )
        ticks = [first_tick(time, spec.communication.period) for time in times if 0 <= time <= spec.duration]
        if skipped := len(ticks) - len(set(ticks)):
            yield Note(
                "profile rows skipped",
                f"{name} is read once a tick, which passes over {skipped:,} of its rows",
            )


def _expectation_notes(spec: Spec) -> Iterator[Note]:
    period = spec.communication.period
    for event in spec.events if spec.expect or spec.measures else ():
        if event.between_ticks and event.for_ and event.for_ < period:
            yield Note(
                "between ticks",
                f"metrics are taken at ticks, so expectations and measures may not see "
                f"'{event.describe()}', which lasts {event.for_:g} s; the summary's peaks and `record` do",
            )
            break
    for bound in spec.expect:
        if bound.metric and bound.metric.endswith("voltage_error") and (bound.max or 0) >= 1:
            yield Note(
                "cannot fail", f"{bound.metric} may reach {bound.max:.0%}, which even a dead grid meets"
            )
        unsigned = bound.metric and not METRICS[bound.metric].ideal
        if unsigned and bound.max is None and (bound.min or 0) <= 0:
            yield Note(
                "cannot fail", f"{bound.metric} is never negative, so its `min` cannot fail; give `max`"
            )
    for name, measure in spec.measures.items():
        if measure.as_ == "overshoot" and (measure.metric or "").endswith("_error"):
            yield Note(
                "unsigned overshoot",
                f"{measure.metric} has no sign, so {name} misses a swing through nominal; "
                "take the overshoot of mean_voltage, lowest_frequency or highest_frequency",
            )


def _link_notes(spec: Spec) -> Iterator[Note]:
    links = spec.communication
    if links.delay and not links.bandwidth and not links.rounds(links.delay + links.jitter):
        yield Note(
            "short delay",
            f"a delay of {links.delay * 1e3:g} ms changes nothing: the message arrives within its round, "
            f"which listens for {links.listening * 1e3:g} ms",
        )
    if links.delay >= spec.duration:
        yield Note(
            "long delay", f"a delay of {links.delay:g} s outlasts the run; a bare number is in seconds"
        )
    senders, receivers = {a for a, _ in links.edges}, {b for _, b in links.edges}
    for way, lacking in (("to", senders - receivers), ("from", receivers - senders)):
        if lacking:
            yield Note(
                f"no link {way}",
                f"no link leads {way} {shorten(', '.join(c for c in spec.all_agents if c in lacking), 200)}",
            )
    # An agent under a local law, as on a load, is not meant to have links.
    local = {
        name
        for name, agent in spec.agents.items()
        if not (spec.fields_of(name) or agent.control.declared.needs)
    } - (senders | receivers)
    groups = parts([name for name in spec.all_agents if name not in local], links.edges)
    if len(groups) > 1 and any(map(spec.fields_of, spec.all_agents)):
        listing = shorten(" | ".join(", ".join(group) for group in groups), 200)
        yield Note(
            "split graph",
            f"the communication graph starts in {len(groups)} parts that cannot hear each other: {listing}",
        )


def _time_notes(spec: Spec) -> Iterator[Note]:
    period, ticks = spec.communication.period, spec.ticks
    if ticks <= _FEW_TICKS and period >= 1:
        text = f"a period of {period:g} s leaves the run only {counted(ticks, 'tick')}"
        yield Note("long period", f"{text}; a bare number is in seconds")
    if ticks - spec.duration / period > SLACK:
        text = f"the run is rounded up to {counted(ticks, 'tick')}, and ends at {time_of(ticks, period):g} s"
        if ticks > 1 and math.isclose(meant := spec.duration / (ticks - 1), period, rel_tol=1e-5):
            text += f"; events at round times act a tick late too, unless you give period: {exact(meant)}"
        yield Note("rounded up", text)
    step = spec.grid.shortest_step(period)
    if step > _COARSE_STEP:
        yield Note(
            "coarse step",
            f"steps of {step * 1e3:g} ms damp the grid's fast transients, "
            "and may hide an instability or make one; grid.step: auto is checked as it runs",
        )
    if spec.record and not is_multiple(every := spec.record.every, step):
        yield Note(
            "waveform step",
            f"waveforms are recorded every {round(every / step) * step:g} s, a whole number of steps",
        )


def _setpoint_notes(spec: Spec) -> Iterator[Note]:
    devices = spec.grid.devices()
    for name, agent in spec.agents.items():
        if agent.device and (device := devices[agent.device[0]][agent.device[1]]).forms_grid:
            commands = device.commands(spec.grid)
            if given := [key for key in "pq" if key in commands and commands[key].initial]:
                text = f"the setpoints of {name} replace the {' and '.join(given)} of its {device.noun}"
                yield Note("setpoints replaced", f"{text}; a law finds the given values in `first.held`")


def _size_notes(spec: Spec) -> Iterator[Note]:
    drawn, rating = abs(spec.power_at_first()[0]), spec.formers_rating
    devices = (one for named in spec.grid.devices().values() for one in named.values())
    if drawn > 2 * rating and all(one.rated_power for one in devices if one.forms_grid):
        yield Note(
            "overloaded",
            f"the loads draw {drawn:.4g} VA, and the sources are rated {rating:.4g} VA; check the units",
        )
    for name, cig in spec.cigs.items():
        if cig.battery and cig.battery.capacity < cig.rating:
            yield Note(
                "small battery",
                f"the battery of {name} holds less than a second of its rating; a bare number is in joules",
            )
            break
    # The checks hold each profile and event to a generator's rating, but not two of them together.
    for name in dict.fromkeys(profile.generator for profile in spec.profiles if profile.generator):
        generator, largest = spec.grid.generators[name], []
        events = [one for one in spec.events if isinstance(one, SetGenerator) and one.generator == name]
        for key in "pq":
            played = [one.series.values for one in spec.profiles if (one.generator, one.key) == (name, key)]
            values = played[0] if played else [getattr(generator, key)]
            largest.append(max(map(abs, [*values, *(getattr(event, key) or 0 for event in events)])))
        if math.hypot(*largest) > generator.rating * (1 + 1e-9):
            yield Note(
                "generator rating",
                f"the largest p and q of {name} are together beyond its rating; its current limit may act",
            )
