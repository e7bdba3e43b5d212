"""The run's log as snapshots tell it, and the state that it has left."""

import contextlib
import itertools
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from gridchorus._errors import InputError
from gridchorus._report.replay import Entry, Replay, scheduled
from gridchorus._scenario import load_spec
from gridchorus_plant.state import State
from gridchorus_wire.events import event_to_data
from gridchorus_wire.messages import Snapshot
from gridchorus_wire.timeline import Timeline
from gridchorus_wire.units import first_tick, time_of

_KEPT = 200


class Log:
    def __init__(self, scenario: Path) -> None:
        self._path, self._size = scenario, scenario.stat().st_size if scenario.is_file() else 0
        self.spec = load_spec(scenario)
        self.latest: deque[Entry] = deque(maxlen=_KEPT)
        self.count = 0
        """The plant's log has this many entries."""
        self.trips: list[Entry] = []
        self._replay = Replay(self.spec.initial_state())
        self._timeline, self._taken = self._new_timeline(), 0
        self._applied = 0
        """The state has had this many of the timeline's events."""

    @property
    def state(self) -> State:
        return self._replay.state

    def follow(self, snapshot: Snapshot) -> None:
        unseen, recent = snapshot.event_count - self.count, snapshot.events
        if unseen <= 0:
            return
        for entry in [*self._missed(snapshot), *recent] if unseen > len(recent) else recent[-unseen:]:
            self._replay.apply(entry)
            self.latest.append(entry)
            self._applied += scheduled(entry)
        self.count, self.trips = snapshot.event_count, list(snapshot.trips)

    def _missed(self, snapshot: Snapshot) -> list[Entry]:
        """Returns what happened before the snapshot's events, from scenario.yaml and the trips."""
        recent, known = snapshot.events, [*self.trips, *snapshot.events]
        trips = [entry for entry in snapshot.trips if entry not in known]
        count = max(snapshot.event_count - self.count - len(recent) - len(trips), 0)
        events = itertools.islice(self._scheduled_until(recent[0]["at"]), count)
        # A device trips at the end of an integration step, and so before the events of the same time.
        return sorted([*trips, *events], key=lambda entry: entry["at"])

    def _scheduled_until(self, time: float) -> Iterator[Entry]:
        """Yields the scheduled events up to `time` that the state has not had."""
        with contextlib.suppress(OSError, InputError):
            if (size := self._path.stat().st_size) != self._size:
                self.spec, self._size = load_spec(self._path), size
                self._timeline, self._taken = self._new_timeline(), 0
        period = self.spec.communication.period
        step = self.spec.grid.shortest_step(period)
        for tick, _, event in self._timeline.due(0, round(time / step)):
            self._taken += 1
            if self._taken > self._applied:
                at = time_of(first_tick(event.at, step), step)
                yield event_to_data(event) | {"at": at if event.between_ticks else time_of(tick, period)}

    def _new_timeline(self) -> Timeline:
        period = self.spec.communication.period
        return Timeline(self.spec.events, period, steps=self.spec.grid.steps_in(period))
