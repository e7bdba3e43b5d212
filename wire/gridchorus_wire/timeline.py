"""When events take effect, and what they have left in force."""

import copy
import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

from gridchorus_wire.events import End, Event, event_to_data
from gridchorus_wire.units import first_tick


class _Entry(NamedTuple):
    step: int
    time: float
    begins: bool
    """An end comes before a beginning of the same time, so that one fault can follow on another."""
    source: int
    repeat: int
    event: Event
    given: Event
    """The event as it was given, of which `event` is one repeat or its end."""


class Timeline:
    """The events still to come, in the order of their times. Those of one time keep the order given.

    It gives each repeat as an event of its own, and an `End` for each that lasts `for` some time. Nothing
    repeats after `duration`. With the integration `steps` of a tick, some events can act between ticks.
    """

    def __init__(
        self, events: Iterable[Event], period: float, duration: float = math.inf, steps: int = 1
    ) -> None:
        self._period, self._duration, self._steps = period, duration, steps
        self._count = 0
        self._waiting: list[_Entry] = []
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        self._schedule(event, self._count, 0)
        self._count += 1

    def __deepcopy__(self, memo: object) -> Self:
        """Events never change, so copies share them."""
        new = copy.copy(self)
        new._waiting = list(self._waiting)
        return new

    @property
    def next_step(self) -> float:
        """Returns the step at which the next event acts, counted from the start of the run."""
        return self._waiting[0].step if self._waiting else math.inf

    def due(self, tick: float, step: int = 0) -> Iterator[tuple[int, int, Event]]:
        """Takes those that act by this step of `tick`, each with its tick and its place among those given."""
        while self._waiting and self._waiting[0].step <= tick * self._steps + step:
            entry = heapq.heappop(self._waiting)
            if entry.begins:
                if lasts := entry.event.for_:
                    end = End(at=round(entry.time + lasts, 9), do="end", event=event_to_data(entry.event))
                    self._push(end, entry.given, entry.source, entry.repeat)
                self._schedule(entry.given, entry.source, entry.repeat + 1)
            yield entry.step // self._steps, entry.source, entry.event

    def peek(self, tick: int) -> list[Event]:
        """Returns the events that wait for `tick`, without taking them."""
        return [
            entry.event
            for entry in sorted(entry for entry in self._waiting if entry.step <= tick * self._steps)
        ]

    def _schedule(self, given: Event, source: int, repeat: int) -> None:
        event = given
        if event.every:
            at = round(event.at + repeat * event.every, 9)
            if not repeat or at < min(self._duration, math.inf if event.until is None else event.until):
                self._push(replace(event, at=at, every=None, until=None), given, source, repeat)
        elif not repeat:
            if event.until is not None:
                event = replace(event, for_=round(event.until - event.at, 9), until=None)
            self._push(event, given, source, 0)

    def _push(self, event: Event, given: Event, source: int, repeat: int) -> None:
        stride, begins = 1 if event.between_ticks else self._steps, not isinstance(event, End)
        step = first_tick(event.at, self._period / (self._steps // stride)) * stride
        heapq.heappush(self._waiting, _Entry(step, event.at, begins, source, repeat, event, given))


class _Copyable(Protocol):
    def copy(self) -> Self: ...


S = TypeVar("S", bound=_Copyable)


class _Span(NamedTuple, Generic[S]):
    """An event that has yet to end, with those after it that never end."""

    events: list[Event]
    before: S | None
    """This is the state before the events, or None once an earlier event has ended. Copies share it."""


class InForce(Generic[S]):
    """A state under events. When one ends, later ones are applied again without it: none needs an inverse."""

    def __init__(self, state: S) -> None:
        self.state = state
        self._spans: list[_Span[S]] = []

    def apply(self, event: Event) -> None:
        if isinstance(event, End):
            self._end(event.ended)
            return
        if event.for_:
            self._spans.append(_Span([], self.state.copy()))
        if self._spans:
            self._spans[-1].events.append(event)
        event.apply(self.state)

    def _end(self, ended: Event) -> None:
        spans = self._spans
        n = [span.events[0] for span in spans].index(ended)
        first, before = next((k, state) for k in range(n, -1, -1) if (state := spans[k].before) is not None)
        self.state, staying = before.copy(), spans.pop(n).events[1:]
        for event in chain(*(span.events for span in spans[first:n]), staying):
            event.apply(self.state)
        if n:
            spans[n - 1].events.extend(staying)
        for k in range(n, len(spans)):
            spans[k] = _Span(spans[k].events, self.state.copy() if k == n else None)
            for event in spans[k].events:
                event.apply(self.state)

    def copy(self) -> "InForce[S]":
        new = InForce(self.state.copy())
        new._spans = [_Span(list(events), before) for events, before in self._spans]
        return new
