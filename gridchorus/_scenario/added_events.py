"""Checks events that are added one by one to a running scenario, without going through all earlier ones."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from gridchorus._scenario.checks.agents import changed_mistakes
from gridchorus._scenario.checks.events import findings_at_end
from gridchorus._scenario.model import Spec
from gridchorus._scenario.resolve import check_event, read_event
from gridchorus_plant.agent_events import SetControl
from gridchorus_plant.state import State
from gridchorus_wire.events import Event
from gridchorus_wire.timeline import InForce, Timeline
from gridchorus_wire.units import first_tick

_INSTANT = 1e-9
"""A timeline with this period stops at any time, and not only at ticks."""


@dataclass
class _Replay:
    """Holds the state that some events have left by `time`, and those that are still to come."""

    timeline: Timeline
    in_force: InForce[State]
    time: float = 0.0

    def advance(self, time: float) -> None:
        self.time = time
        for _, _, event in self.timeline.due(first_tick(time, _INSTANT)):
            self.in_force.apply(event)

    def copy(self) -> "_Replay":
        return _Replay(self.timeline.copy(), self.in_force.copy(), self.time)


class AddedEvents:
    """Keeps two replays of each group of related events: up to the present, and up to the latest added."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._events = spec, list(spec.events)
        self._replays: dict[str, list[_Replay]] = {}

    def check(self, data: Mapping[str, Any], now: float) -> Event:
        """Returns the event if it could be the scenario's last, and raises InputError if it could not."""
        event = read_event(self._spec, data)
        if event and event.at >= now and not event.every and self._is_sound(event, now):
            return event
        # The whole check is slow, but it words each mistake and counts the repeats of all events.
        return check_event(self.scenario(), data)

    def scenario(self) -> Spec:
        """Returns the scenario with the events that have been added."""
        return replace(self._spec, events=tuple(self._events))

    def add(self, event: Event) -> None:
        self._events.append(event)
        replays = self._replays.get(_group(event), [])
        for replay in replays:
            replay.timeline.add(event)
        if replays and event.at < replays[-1].time:  # it has missed this event
            del self._replays[_group(event)]

    def copy(self) -> Self:
        new = copy.copy(self)
        new._events = list(self._events)
        new._replays = {group: [one.copy() for one in both] for group, both in self._replays.items()}
        return new

    def _is_sound(self, event: Event, now: float) -> bool:
        spec, group = self._spec, _group(event)
        if any(event.check_times(spec.communication.period)):
            return False
        if group not in self._replays:
            related = (one for one in self._events if _group(one) == group)
            first = _Replay(Timeline(related, _INSTANT, spec.duration), InForce(spec.initial_state()))
            self._replays[group] = [first, first.copy()]
        present, latest = replays = self._replays[group]
        present.advance(now)
        if not now <= latest.time <= event.at:
            latest = replays[1] = present.copy()
        latest.advance(event.at)
        trial = latest.copy()
        trial.timeline.add(event)
        for _, _, later in trial.timeline.due(math.inf):
            if any(later.check(trial.in_force.state)):
                return False
            trial.in_force.apply(later)
            state = trial.in_force.state
            if any(findings_at_end(later, state, spec)):
                return False
            if group == "settings" and any(
                changed_mistakes(spec, spec.laws(), later.subject, state.settings)
            ):
                return False
        return True


def _group(event: Event) -> str:
    """Returns a name that is the same for all events whose checks can depend on each other."""
    return (
        "links" if event.on_links else "settings" if isinstance(event, SetControl) else f"of {event.subject}"
    )
