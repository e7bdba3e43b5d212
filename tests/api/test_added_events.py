"""Events that are applied one by one are judged as a whole scenario's are, at a cost that does not grow."""

from dataclasses import replace
from random import Random

import pytest

from gridchorus import InputError
from gridchorus._scenario import added_events, check_event, load_spec
from gridchorus._scenario.added_events import AddedEvents
from gridchorus_plant.events import EVENT_TYPES
from gridchorus_wire.timeline import InForce

PV = "grid.generators.pv={bus: bus1, rating: 10 kVA}"


def on_a_load(rng):
    keys = rng.choice(["r", "x", "p", "q", "rx"])
    size = {key: rng.choice([0, 1 if key in "rx" else 9e3]) for key in keys}
    return {"load": rng.choice(["load1"] * 9 + ["lod"])} | rng.choice(
        [{"do": "set_load", **size}] * 5 + [{"do": "load_off"}]
    )


def on_a_generator(rng):
    size = {key: rng.choice([0, 6e3, 9e3]) for key in rng.choice(["p", "q", "p", "q", "pq"])}
    return {"do": "set_generator", "generator": "pv", **size}


def on_links(rng):
    link = rng.choice([["cig1", "cig3"], ["cig3", "cig1"], ["cig2", "cig4"]])
    return {
        "do": rng.choice(["add_link", "cut_link", "cut_link"]),
        "link": link,
        "one_way": rng.random() < 0.5,
    }


def on_lies(rng):
    sender = {"sensor": rng.choice(["cig1", "cig2"])}
    lie = {"do": "tamper", "field": rng.choice("pq"), "add": 1, **sender}
    return rng.choice([lie, {"do": "stop_tamper"} | rng.choice([{}, sender, sender | {"field": "p"}])])


def on_settings(rng):
    period = {"average_voltage": {"period": rng.choice([0.05, 0.1])}}
    settings = rng.choice([{"p_nom": 1}, {"droop": 1}, period, period])
    return {"do": "set_control", "agent": rng.choice(["cig1", "cig2"]), "settings": settings}


def judged(check, *arguments):
    try:
        return check(*arguments)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("drawn", [on_a_load, on_a_generator, on_links, on_lies, on_settings])
@pytest.mark.slow
def test_the_verdict_is_that_of_the_whole_check(drawn, seed):
    rng, spec, refused = Random(seed), load_spec("case1", [PV]), 0
    added = AddedEvents(spec)
    for _ in range(60):
        at = rng.randrange(28, 45) + rng.choice([0, 0, 0.01])
        repeated = {"every": 2, "until": at + 7}
        lasts = rng.choice(
            [{}, {}, {"for": rng.randint(1, 5)}, {"until": at + 2}, repeated, repeated | {"for": 1}]
        )
        data = drawn(rng) | lasts | {"at": at}
        event = judged(check_event, spec, data)
        assert judged(added.check, data) == event
        if isinstance(event, str):
            refused += 1
        else:
            added, spec = added.copy(), replace(spec, events=(*spec.events, event))
            added.add(event)
    assert 0 < refused < 55


def test_a_new_kind_of_event_is_considered_for_a_lane():
    """If its check reads what other events set, or theirs read what it sets, `_lane_key` must know it."""
    assert len(set(EVENT_TYPES.values())) == 20


def test_the_repeats_of_all_events_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(added_events.limits, "REPEATS", 100)
    added, event = AddedEvents(load_spec("case1")), {"at": 0, "do": "load_off", "load": "load1", "every": 1}
    added.add(added.check(event))
    with pytest.raises(InputError, match="repeat more than 100 times"):
        added.check(event)


@pytest.mark.parametrize(
    ("event", "acts"),
    [
        (lambda n: {"at": 0, "r": 3}, 1),
        (lambda n: {"at": n, "r": 3}, 1),
        (lambda n: {"at": 200 - n, "r": 3}, 1),
        (lambda n: {"at": n * 77 % 200, "rx"[n % 2]: 3}, 1),
        (lambda n: {"at": n * 77 % 200, "r": 3, "for": 50}, 1),
        (lambda n: {"at": n * 77 % 200 / 4, "rx"[n % 2]: 3, "for": 0.2, "every": 100}, 3),
    ],
)
def test_each_event_is_checked_with_only_a_few_others(event, acts, monkeypatch):
    added, calls, apply = AddedEvents(load_spec("case1", ["duration=300"])), [], InForce.apply
    monkeypatch.setattr(InForce, "apply", lambda self, one: (calls.append(1), apply(self, one)))
    for n in range(200):
        added.add(added.check({"do": "set_load", "load": "load1"} | event(n)))
    assert len(calls) < 200 * 8 * acts
