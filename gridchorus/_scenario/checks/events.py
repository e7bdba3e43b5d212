"""Checks of links, profiles and events, which depend on what earlier events did."""

import math
from contextlib import suppress

from gridchorus._scenario import limits
from gridchorus._scenario.model import Spec
from gridchorus._scenario.profiles import Profile
from gridchorus._scenario.reader import Partial, Unreadable
from gridchorus_plant.state import State
from gridchorus_wire.communication import Communication, Edge, Graph, check_ends, directions, edges_of
from gridchorus_wire.events import End, Event
from gridchorus_wire.mistakes import Findings, below, check_name
from gridchorus_wire.timeline import InForce, Timeline


def link_findings(spec: Spec) -> Findings:
    known: set[Edge] = set()
    for index, link in enumerate(spec.communication.links):
        path, edges = ("communication", "links", index), edges_of(link)
        yield from below(path, check_ends(edges[0], spec.all_agents))
        if again := [edge for edge in edges if edge in known]:
            ways = "in both directions" if again[0][::-1] in known else "in this direction"
            yield path, f"{again[0][0]} and {again[0][1]} are linked already, {ways}; remove this one"
        known.update(edges)
    graph = _graph(spec)
    for index, change in enumerate(spec.communication.per_link):
        with suppress(Unreadable):
            yield from below(("communication", "per_link", index), change.check_on(graph))


def profile_findings(spec: Spec) -> Findings:
    played: set[tuple[str, object]] = set()
    for index, profile in enumerate(spec.profiles):
        with suppress(Unreadable):
            if (first := profile.series.times[0]) > spec.duration:
                yield (
                    ("profiles", index, "file"),
                    f"its first time, {first:g} s, is after the run's end; count from 0",
                )
            named = profile.link, profile.load, profile.generator, profile.source
            if sum(part is not None for part in named) > 1:
                yield ("profiles", index), "give only one of link, load, generator and source"
            elif profile.device:
                yield from below(("profiles", index), _played_device(spec, profile, *profile.device))
            elif profile.link:
                yield from below(
                    ("profiles", index, "link"), _graph(spec).check_link(profile.link, profile.one_way)
                )
            elif profile.one_way:
                yield ("profiles", index, "one_way"), "one_way needs a direction; add link: [from, to]"
            own = {
                (profile.key, where)
                for where in (directions(profile.link, profile.one_way) if profile.link else [profile.device])
            }
            if own & played:
                yield ("profiles", index), f"an earlier profile plays this {profile.key} already; remove one"
            played |= own


def _played_device(spec: Spec, profile: Profile, section: str, name: str) -> Findings:
    devices, noun = spec.grid.devices()[section], section.removesuffix("s")
    yield from check_name(noun, name, devices, noun)
    if name in devices and not profile.load:  # a load may draw nothing for a while
        values = profile.series.values
        for extreme in sorted({min(values), max(values)}, key=abs, reverse=True):
            for _, text in devices[name].playing(profile.key, extreme, spec.grid).check(spec.grid, 0):
                yield (), f"at {extreme:g}, {text}"
                return


def event_findings(spec: Spec) -> Findings:
    state, period, duration = spec.initial_state(), limits.PERIOD, 0.0
    with suppress(Unreadable):
        state.graph = _graph(spec)
    with suppress(Unreadable):
        period, duration = spec.communication.period, spec.duration
    timed, repeats = [], 0.0
    for index, event in enumerate(spec.events):
        if not isinstance(event, Partial):
            wrong = list(event.check_times(period))
            repeats += repeats_of(event, duration)
            if event.every and repeats > limits.REPEATS and not wrong:
                wrong = [
                    (("every",), f"events repeat more than {limits.REPEATS:,} times; give an earlier `until`")
                ]
            yield from below(("events", index), wrong)
            timed += [index] * (not wrong)
    in_force, refused = InForce(state), set()
    for _, n, event in Timeline([spec.events[index] for index in timed], period, duration).due(math.inf):
        if n in refused:
            continue
        refused.add(n)  # until it has passed, so that nothing is ended that was not applied
        with suppress(Unreadable):
            wrong = list(event.check(in_force.state))
            yield from below(("events", timed[n]), wrong)
            if not wrong:
                in_force.apply(event)
                refused.remove(n)
            yield from below(("events", timed[n]), findings_at_end(event, in_force.state, spec))
    # What is readable of the others can still be wrong.
    for index in set(range(len(spec.events))) - set(timed):
        with suppress(Unreadable):
            yield from below(("events", index), spec.events[index].check(in_force.state))


def repeats_of(event: Event, duration: float) -> float:
    return max(min(duration, event.until or duration) - event.at, 0) / (event.every or math.inf)


def findings_at_end(event: Event, state: State, spec: Spec) -> Findings:
    """Checks the device that the end of an event leaves in `state`, as later events may have changed it."""
    for devices in state.devices.values() if isinstance(event, End) and not event.on_links else ():
        if event.subject in devices:
            yield from (
                ((), f"when this ends, {text}") for _, text in devices[event.subject].check(spec.grid, 0)
            )


def _graph(spec: Spec) -> Graph:
    """Returns the graph without its faults, so that a mistake in a fault hides no other mistake."""
    return Graph.initial(spec.all_agents, Communication(period=1, links=spec.communication.links))
