"""Checks of links, loads and events, which depend on what earlier events did."""

from collections.abc import Collection, Iterator
from contextlib import suppress

from gridchorus._scenario.model import Spec
from gridchorus._scenario.problems import Finding, KeyPath, quote, unknown
from gridchorus._scenario.reader import Unreadable
from gridchorus_wire import events
from gridchorus_wire.events import FaultChange, LoadSize
from gridchorus_wire.units import first_tick

_Directions = set[tuple[str, ...]]


def load_findings(spec: Spec) -> Iterator[Finding]:
    for name, load in spec.grid.loads.items():
        with suppress(Unreadable):
            if not any(_size(load)):
                yield ("grid", "loads", name), _no_load(load, "on: false")


def link_findings(spec: Spec) -> Iterator[Finding]:
    known: _Directions = set()
    for index, link in enumerate(spec.communication.links):
        path = ("communication", "links", index)
        yield from _ends(spec, link, path)
        if link in known:
            yield path, f"{link[0]} and {link[1]} are linked already, in both directions; remove this one"
        known |= {link, link[::-1]}
    for index, change in enumerate(spec.communication.per_link):
        with suppress(Unreadable):
            yield from _fault_change(spec, change, known, ("communication", "per_link", index))


def event_findings(spec: Spec) -> Iterator[Finding]:
    links: _Directions = set()
    loads: dict[str, complex] = {}
    timed = []
    for index, event in enumerate(spec.events):
        try:
            timed.append((first_tick(event.at, spec.communication.period), index))
        except Unreadable:
            timed.append((0, index))
    for _, index in sorted(timed):
        with suppress(Unreadable):
            yield from _event(spec, spec.events[index], ("events", index), links, loads)


def _event(
    spec: Spec, event: events.Event, path: KeyPath, links: _Directions, loads: dict[str, complex]
) -> Iterator[Finding]:
    """`links` and `loads` carry what the events so far have left."""
    if isinstance(event, events.SwitchLink | events.SetLink) and not links:
        links.update(way for link in spec.communication.links for way in (link, link[::-1]))
    match event:
        case events.SetLoad():
            yield from _known("load", event.load, spec.grid.loads, (*path, "load"))
            grid = spec.grid
            if all(value is None for value in _size(event)):
                yield path, "this sets nothing; give r, x or l, or else p or q"
            elif event.load in grid.loads:
                old = loads.get(event.load) or grid.loads[event.load].impedance(grid.voltage, grid.omega)
                loads[event.load] = event.impedance(grid.voltage, grid.omega, old)
                if not loads[event.load]:
                    yield path, _no_load(event, "do: load_off")
        case events.SwitchLoad():
            yield from _known("load", event.load, spec.grid.loads, (*path, "load"))
        case events.SwitchLine():
            yield from _known("line", event.line, spec.grid.lines, (*path, "line"))
        case events.SwitchCig() | events.SwitchAgent():
            yield from _known("CIG", event.cig, spec.cigs, (*path, "cig"))
        case events.SwitchLink() if event.do == "add_link":
            links.update([event.link] if event.one_way else [event.link, event.link[::-1]])
            yield from _ends(spec, event.link, (*path, "link"))
        case events.SwitchLink():
            yield from _existing(spec, event.link, event.one_way, links, (*path, "link"))
        case events.SetLink():
            yield from _fault_change(spec, event, links, path)
        case events.Partition():
            yield from _groups(spec, event.groups, (*path, "groups"))


def _size(load: LoadSize) -> tuple[float | None, ...]:
    return load.r, load.x, load.l, load.p, load.q


def _no_load(load: LoadSize, switch: str) -> str:
    if load.p is None and load.q is None:
        return (
            "the load has no impedance, which is a short circuit; give r, x or l above zero, or else p or q"
        )
    return f"the load draws nothing; give p or q above zero, or switch it off with {switch}"


def _known(kind: str, name: str, known: Collection[str], path: KeyPath) -> Iterator[Finding]:
    if name not in known:
        yield path, unknown(kind, name, known)


def _ends(spec: Spec, link: tuple[str, str], path: KeyPath) -> Iterator[Finding]:
    for index, name in enumerate(link):
        yield from _known("CIG", name, spec.cigs, (*path, index))
    if link[0] == link[1]:
        yield path, f"the link joins {quote(link[0])} to itself; name two CIGs"


def _existing(
    spec: Spec, link: tuple[str, str], one_way: bool, known: _Directions, path: KeyPath
) -> Iterator[Finding]:
    if wrong := list(_ends(spec, link, path)):
        yield from wrong
    elif link not in known and (one_way or link[::-1] not in known):
        text = f"there is no link from {link[0]} to {link[1]}; put it in communication.links"
        yield path, text + (", or in an earlier add_link event" if path[0] == "events" else "")


def _fault_change(spec: Spec, change: FaultChange, known: _Directions, path: KeyPath) -> Iterator[Finding]:
    if change.link:
        yield from _existing(spec, change.link, change.one_way, known, (*path, "link"))
    elif change.one_way:
        yield (*path, "one_way"), "one_way needs a direction; add link: [from, to]"
    if all(
        value is None for value in (change.delay, change.jitter, change.loss, change.duplicate, change.burst)
    ):
        yield path, "this sets nothing; give delay, jitter, loss, duplicate or burst"


def _groups(spec: Spec, groups: tuple[tuple[str, ...], ...], path: KeyPath) -> Iterator[Finding]:
    if not groups or not all(groups):
        yield path, "a group is missing or empty; name the CIGs of each, like [[cig1, cig2], [cig3]]"
    seen = set()
    for number, group in enumerate(groups):
        for index, name in enumerate(group):
            yield from _known("CIG", name, spec.cigs, (*path, number, index))
            if name in seen:
                yield (*path, number, index), f"{quote(name)} is named twice; put each CIG in one group only"
            seen.add(name)
