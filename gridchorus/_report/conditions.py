"""What held when during a run: the diagram's elements, and the conditions that its timeline shows."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import fields
from functools import lru_cache
from operator import itemgetter
from pathlib import Path
from typing import Any

from msgspec import Struct

from gridchorus._report.diagram import Element, Symbol, graph_elements, symbol
from gridchorus._report.replay import Entry, Replay, initial_state
from gridchorus._results.outages import outages
from gridchorus._results.setup import Setup
from gridchorus_plant.devices.base import Device
from gridchorus_plant.state import State
from gridchorus_wire.communication import Edge, Faults, Graph, Link
from gridchorus_wire.link_events import SetLink

Switches = list[float]
"""Something began and ended at these times, in turn. With an odd number of them, it lasted to the end."""


class Condition(Struct, frozen=True):
    kind: str
    """The kind is one of `style.CONDITIONS`."""
    text: str


Held = dict[Condition | Element, Switches]


class _Recorder:
    """Notes when things begin and cease to hold. They are told to it in groups, as few change at once."""

    def __init__(self) -> None:
        self.held: Held = defaultdict(list)
        self._groups: dict[Hashable, dict[Condition | Element, None]] = {}

    def update(self, group: Hashable, time: float, holding: Iterable[Condition | Element]) -> None:
        old, new = self._groups.get(group, {}), dict.fromkeys(holding)
        for one in old | new:
            if (one in old) != (one in new):
                self.held[one].append(time)
        self._groups[group] = new


def read_log(setup: Setup, log: Sequence[Entry]) -> Held:
    replay, recorder = Replay(initial_state(setup)), _Recorder()
    first, seen = replay.state.copy(), dict[str, dict[str, Device]]()
    graph: Graph | None = None
    recorder.update("clocks", 0.0, _clocks(setup))
    for time, entries in _by_time(log):
        for entry in entries:
            replay.apply(entry)
        state = replay.state
        if state.graph != graph:
            graph = state.graph.copy()
            recorder.update("graph", time, [*graph_elements(state), *_on_links(graph, first.graph)])
        recorder.update("paused", time, map(paused, sorted(state.paused)))
        recorder.update("profiles", time, _profiles(setup, state))
        for section in seen | state.devices:
            before, named = seen.get(section, {}), state.devices.get(section, {})
            if named == before:
                continue
            for name in before | named:
                old, new = before.get(name), named.get(name)
                if new is None:
                    recorder.update((section, name), time, ())
                elif new is not old:
                    drawn = symbol(state, (section, name))
                    recorder.update((section, name), time, [drawn, *_of_device(drawn, section, first)])
                    if old and old != new and old.in_service == new.in_service:
                        recorder.held[Condition("step", f"{name} steps")] += time, time
            seen[section] = dict(named)
    for who, span in outages(log):
        recorder.held[Condition("silent", f"{who} silent")] += [
            at for at in (span.from_s, span.to_s) if at is not None
        ]
    return dict(recorder.held)


def paused(agent: str) -> Condition:
    return Condition("paused", f"agent {agent} paused")


def _by_time(log: Sequence[Entry]) -> Iterator[tuple[float, Iterable[Entry]]]:
    """Yields the log's entries by their time, beginning with zero even if nothing happened then."""
    if not log or log[0]["at"] > 0:
        yield 0.0, ()
    yield from itertools.groupby(log, itemgetter("at"))


def _of_device(drawn: Symbol, section: str, first: State) -> Iterator[Condition]:
    if drawn.added:
        yield Condition("fault", f"{drawn.noun} at {', '.join(drawn.buses)}")
    elif (device := first.devices[section][drawn.name]).in_service != drawn.on and not device.forms_grid:
        # The trace says when a grid former was off.
        yield Condition("switched", f"{drawn.name} {'in' if drawn.on else 'out of'} service")


def _on_links(graph: Graph, first: Graph) -> Iterator[Condition]:
    for edge, one_way in _paired({edge: True for edge, link in graph.links.items() if not link.up}):
        yield Condition("cut", f"{_link_name(edge, one_way)} cut")
    for edge, one_way in _paired({edge: True for edge in graph.links if edge not in first.links}):
        yield Condition("switched", f"{_link_name(edge, one_way)} added")
    for lie in graph.lies:
        yield Condition("lie", lie.describe())

    usual = _faults(graph.default)
    own = {edge: faults for edge, link in graph.links.items() if (faults := _faults(link)) != usual}
    if usual and len(own) < len(graph.links):
        kind = "setting" if usual == _faults(first.default) else "impaired"
        yield Condition(kind, _fault_text(None, False, usual))
    for edge, one_way in _paired(own):
        kind = "setting" if own[edge] == _faults(first.links.get(edge, first.default)) else "impaired"
        # A fault that the other links have and this one lacks is named too.
        lacking = tuple((key, getattr(Faults, key)) for key, _ in usual if key not in dict(own[edge]))
        played = dict(graph.links[edge].played)
        if given := tuple(
            pair for pair in own[edge] + lacking if pair[0] not in played and pair[1] is not None
        ):
            yield Condition(kind, _fault_text(edge, one_way, given))


_Given = tuple[tuple[str, Any], ...]


def _faults(link: Link) -> _Given:
    """Returns the faults that a link has, but for any that follow a profile."""
    given = _not_default(link.faults)
    return tuple(pair for pair in given if pair[0] not in dict(link.played)) if link.played else given


@lru_cache(1024)
def _not_default(faults: Faults) -> _Given:
    values = ((field.name, getattr(faults, field.name), field.default) for field in fields(Faults))
    return tuple((key, value) for key, value, default in values if value != default)


def _fault_text(link: Edge | None, one_way: bool, given: _Given) -> str:
    return SetLink(at=0, do="set_link", link=link, one_way=one_way, **dict(given)).describe()


def _paired(values: dict[Edge, Any]) -> Iterator[tuple[Edge, bool]]:
    """Yields each edge, and whether it stands for one direction. Two directions that are alike count once."""
    for edge, value in values.items():
        if values.get(edge[::-1]) != value:
            yield edge, True
        elif edge[0] < edge[1]:
            yield edge, False


def _link_name(edge: Edge, one_way: bool) -> str:
    return (" → " if one_way else " – ").join(edge)


def _profiles(setup: Setup, state: State) -> Iterator[Condition]:
    if not setup.profiles:
        return
    playing = {id(series) for link in state.graph.links.values() for _, series in link.played}
    playing |= {id(one.series) for one in state.played}
    for one in setup.profiles:
        if id(one.series) in playing:
            link = f"link {_link_name(one.link, one.one_way)}" if one.link else "every link"
            where = one.device[1] if one.device else link
            yield Condition("profile", f"{one.key} of {where} follows {one.column} in {Path(one.file).name}")


def _clocks(setup: Setup) -> Iterator[Condition]:
    for name, agent in setup.all_agents.items():
        if clock := agent.clock:
            period = 1e3 * clock.every * setup.communication.period
            texts = [f"its agent runs every {period:g} ms from tick {clock.phase}"] * (clock.every > 1)
            texts += [f"it drifts by {1e6 * clock.drift:+g} ppm"] * bool(clock.drift)
            if texts:
                yield Condition("clock", f"clock of {name}: {', and '.join(texts)}")
