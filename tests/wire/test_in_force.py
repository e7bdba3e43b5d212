"""When an event ends, the state is that of the others, and only the later ones are applied again."""

from dataclasses import dataclass
from random import Random

import pytest

from gridchorus_wire.events import _KINDS, End, Event
from gridchorus_wire.timeline import InForce, Timeline

APPLIED = []


@dataclass(frozen=True, kw_only=True)
class Mark(Event):
    def apply(self, state):
        state.append(self.at)
        APPLIED.append(self)


@pytest.fixture(autouse=True)
def known_mark(monkeypatch):
    monkeypatch.setitem(_KINDS, "mark", Mark)


def played(events):
    """Yields each event or end with the state that it leaves, and goes on with a copy now and then."""
    in_force = InForce([])
    for n, (_, _, event) in enumerate(Timeline(events, 1).due(1e9)):
        in_force.apply(event)
        yield event, in_force.state
        in_force = in_force if n % 7 else in_force.copy()


def test_the_state_is_that_of_the_events_in_force():
    rng, expected = Random(0), []
    lengths = [None, 0.5, 2.5, 7.5, 40.5]
    for event, state in played([Mark(at=n, do="mark", for_=rng.choice(lengths)) for n in range(300)]):
        if isinstance(event, End):
            expected.remove(event.ended.at)
        else:
            expected.append(event.at)
        assert state == expected


def test_a_long_event_does_not_make_each_end_go_through_all_since_its_beginning():
    short = [Mark(at=n, do="mark", for_=2.5 if n % 2 else None) for n in range(1, 300)]
    APPLIED.clear()
    list(played([Mark(at=0, do="mark", for_=1000), *short]))
    assert len(APPLIED) < 5 * len(short)
