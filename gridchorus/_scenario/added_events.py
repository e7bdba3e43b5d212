"""Checks events that are added one by one to a running scenario, without going through all earlier ones.

Most events matter to the check of no other. The rest lie in lanes: the events of one lane set the same keys
of the same thing, so the latest hides those before it. A new event is replayed with its neighbours in the
lanes of its group, until it ends or is hidden. The cost depends on neither their number nor their order.
"""

import copy
import math
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from gridchorus._scenario import limits
from gridchorus._scenario.checks.agents import changed_mistakes
from gridchorus._scenario.checks.events import findings_at_end, repeats_of
from gridchorus._scenario.model import Spec
from gridchorus._scenario.resolve import check_event, read_event
from gridchorus_plant.agent_events import SetControl
from gridchorus_plant.state import DeviceEvent
from gridchorus_wire.events import End, Event, event_to_data, keys_of
from gridchorus_wire.link_events import SwitchLink
from gridchorus_wire.patches import leaves
from gridchorus_wire.tamper import StopTamper, Tamper
from gridchorus_wire.timeline import InForce, Timeline
from gridchorus_wire.units import first_tick

_INSTANT = 1e-9
"""A timeline with this period stops at any time, and not only at ticks."""


class _Act(NamedTuple):
    """Holds an event, or one repeat of it, with the event's place in the scenario."""

    at: float
    source: int
    event: Event

    @property
    def end(self) -> float:
        return round(self.at + self.event.for_, 9) if self.event.for_ else math.inf


@dataclass
class _Lane:
    """Holds the acts that stay in force and those that end, each in the order of their times."""

    staying: list[_Act] = field(default_factory=list)
    ending: list[_Act] = field(default_factory=list)
    longest: float = 0.0

    def add(self, act: _Act) -> None:
        insort(self.ending if act.event.for_ else self.staying, act)
        self.longest = max(self.longest, act.event.for_ or 0)

    def remove(self, act: _Act) -> None:
        acts = self.ending if act.event.for_ else self.staying
        del acts[bisect_left(acts, act[:2])]

    def copy(self) -> "_Lane":
        return _Lane(list(self.staying), list(self.ending), self.longest)

    def hidden_at(self, act: _Act) -> float:
        """Returns the time of the next act that stays in force."""
        later = bisect_left(self.staying, (act.at, act.source + 1))
        return self.staying[later].at if later < len(self.staying) else math.inf

    def staying_around(self, act: _Act, until: float) -> list[_Act]:
        """Returns the latest staying act before `act`, and those from then up to the time `until`."""
        first = max(bisect_left(self.staying, act[:2]) - 1, 0)
        return self.staying[first : bisect_left(self.staying, (until, math.inf))]

    def ending_around(self, act: _Act, until: float) -> list[_Act]:
        """Returns the ending acts that are in force at any time from `act` up to the time `until`."""
        first = bisect_left(self.ending, (act.at - self.longest - _INSTANT,))
        near = self.ending[first : bisect_left(self.ending, (until, math.inf))]
        return [one for one in near if one.end >= act.at]


class AddedEvents:
    def __init__(self, spec: Spec) -> None:
        self._spec, self._events = spec, list(spec.events)
        self._groups: dict[Hashable, dict[Hashable, _Lane]] = defaultdict(dict)
        self._filed, self._repeats = 0, 0.0
        """So many of the events are in their lanes, and they repeat so many times in all."""

    def check(self, data: Mapping[str, Any]) -> Event:
        """Returns the event if it could be the scenario's last, and raises InputError if it could not."""
        if (event := read_event(self._spec, data)) and self._is_sound(event):
            return event
        # The whole check is slow, but it words each mistake.
        return check_event(self.scenario(), data)

    def scenario(self) -> Spec:
        """Returns the scenario with the events that have been added."""
        return replace(self._spec, events=tuple(self._events))

    def add(self, event: Event) -> None:
        self._events.append(event)

    def copy(self) -> Self:
        new = copy.copy(self)
        new._events, new._groups = list(self._events), defaultdict(dict)
        for group, lanes in self._groups.items():
            new._groups[group].update((key, lane.copy()) for key, lane in lanes.items())
        return new

    def _is_sound(self, event: Event) -> bool:
        spec = self._spec
        for source in range(self._filed, len(self._events)):
            self._file(self._events[source], source)
            self._filed += 1
            self._repeats += repeats_of(self._events[source], spec.duration)
        if any(event.check_times(spec.communication.period)):
            return False
        if self._repeats + repeats_of(event, spec.duration) > limits.REPEATS:
            return False
        lanes, own = self._groups[_group(event)], self._lane(event)
        acts = self._file(event, len(self._events))  # its repeats can bear on each other
        try:
            return not any(any(self._mistakes(act, lanes, own)) for act in acts)
        finally:
            if own:
                for act in acts:
                    own.remove(act)

    def _lane(self, event: Event) -> _Lane | None:
        return self._groups[_group(event)].setdefault(key, _Lane()) if (key := _lane_key(event)) else None

    def _file(self, event: Event, source: int) -> list[_Act]:
        """Returns the acts of an event, and puts them into its lane if it has one."""
        due = Timeline([event], _INSTANT, self._spec.duration).due(math.inf)
        acts = [_Act(one.at, source, one) for _, _, one in due if not isinstance(one, End)]
        if lane := self._lane(event):
            for act in acts:
                lane.add(act)
        return acts

    def _mistakes(self, act: _Act, lanes: Mapping[Hashable, _Lane], own: _Lane | None) -> Iterator[object]:
        """Yields what is wrong with an act, and with others for as long as it has an effect."""
        spec, until = self._spec, min(act.end, own.hidden_at(act)) if own else act.at
        near = [act]
        for lane in lanes.values():
            near += lane.staying_around(act, until)
            # Whatever hides an act was sound without it, except that a lie cannot be stopped twice.
            if lane is not own or isinstance(act.event, StopTamper):
                near += lane.ending_around(act, until)
        events = [event for _, event in sorted({(one.source, one.at): one.event for one in near}.items())]
        last = until if math.isinf(until) else first_tick(until, _INSTANT)
        in_force, begun = InForce(spec.initial_state()), False
        for _, _, event in Timeline(events, _INSTANT).due(last):
            if begun := begun or event is act.event:
                yield from event.check(in_force.state)
            in_force.apply(event)
            if begun:
                yield from findings_at_end(event, in_force.state, spec)
            if begun and isinstance(act.event, SetControl):
                yield from changed_mistakes(spec, spec.laws(), event.subject, in_force.state.settings)


def _group(event: Event) -> Hashable:
    """Returns what is the same for all events whose checks can depend on each other."""
    if isinstance(event, DeviceEvent):
        return event.section, event.subject
    return "links" if event.on_links else type(event).__name__


def _lane_key(event: Event) -> Hashable:
    """Returns what an event sets that the check of another can read. It is false if there is nothing."""
    match event:
        case DeviceEvent():
            return frozenset(event_to_data(event).keys() - {*keys_of(Event), event.noun})
        case SetControl():
            return event.subject, frozenset(key for key, _ in leaves(event.settings))
        case SwitchLink(do="add_link"):
            return event.link, event.one_way
        case Tamper() | StopTamper():
            return event.do, event.target, event.field
    return None
