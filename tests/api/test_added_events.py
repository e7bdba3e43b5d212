"""Events that are applied one by one are judged as a whole scenario's are, at a cost that does not grow."""

from dataclasses import replace
from random import Random

import pytest

from gridchorus import InputError
from gridchorus._scenario import check_event, load_spec
from gridchorus._scenario.added_events import AddedEvents
from gridchorus_plant.devices.load import SetLoad

PV = "grid.generators.pv={bus: bus1, rating: 10 kVA}"


def drawn(rng, now):
    size = {rng.choice("pq"): rng.choice([0, 6e3, 9e3])}
    event = rng.choice(
        [
            {
                "do": "set_load",
                "load": rng.choice(["load1", "load2", "lod"]),
                rng.choice("rx"): rng.randrange(2),
            },
            {"do": "set_generator", "generator": "pv", **size},
            {
                "do": rng.choice(["add_link", "cut_link"]),
                "link": rng.choice([["cig1", "cig3"], ["cig2", "cig4"]]),
            },
            {"do": "set_control", "agent": "cig1", "settings": rng.choice([{"p_nom": 1}, {"droop": 1}])},
        ]
    )
    lasts = rng.choice([{}, {}, {"for": rng.randint(1, 3)}, {"for": 1, "every": 2, "until": now + 9}])
    return event | lasts | {"at": now + rng.choice([0, 0, 0.01, 1, 2, 5])}


def judged(check, *arguments):
    try:
        return check(*arguments)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_the_verdict_is_that_of_the_whole_check(seed):
    rng, spec, now, refused = Random(seed), load_spec("case1", [PV]), 28, 0
    added = AddedEvents(spec)
    for _ in range(60):
        data = drawn(rng, now := now + (rng.random() < 0.2))
        event = judged(check_event, spec, data)
        assert judged(added.check, data, now) == event
        if isinstance(event, str):
            refused += 1
        else:
            added, spec = added.copy(), replace(spec, events=(*spec.events, event))
            added.add(event)
    assert 5 < refused < 55


@pytest.mark.parametrize("times", [lambda n: (0, 0), lambda n: (0, n), lambda n: (n, n + n % 2 * 3)])
def test_each_event_is_applied_only_a_few_times(times, monkeypatch):
    calls, apply = [], SetLoad.apply
    monkeypatch.setattr(SetLoad, "apply", lambda self, state: (calls.append(1), apply(self, state)))
    added = AddedEvents(load_spec("case1", ["duration=300"]))
    for now, at in map(times, range(200)):
        added.add(added.check({"at": at, "do": "set_load", "load": "load1", "r": 3}, now))
    assert len(calls) < 200 * 8
