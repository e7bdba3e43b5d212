"""Inboxes that need not wait for their round's outboxes."""

import random
from types import SimpleNamespace

import pytest

from gridchorus_broker.emulator import _Emulator
from gridchorus_broker.links import Links, LinksConfig
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.communication import Communication, LinkProfile
from gridchorus_wire.events import event_from_data
from gridchorus_wire.messages import Hello, Order, Outbox, Round, encode
from gridchorus_wire.participant import ParticipantConfig
from gridchorus_wire.series import Series
from gridchorus_wire.topics import Topics

NAMES = ("a", "b", "c", "d")
RING = tuple(zip(NAMES, (*NAMES[1:], NAMES[0]), strict=True))
DELAYS = (0, 0.3, 0.5, 0.5, 1, 1, 2.7)


def random_event(draws):
    link = {"link": draws.choice(RING), "one_way": draws.random() < 0.5}
    return event_from_data(
        {"at": 0}
        | draws.choice(
            [
                {"do": "set_link", "delay": draws.choice(DELAYS)},
                {"do": "set_link", "delay": draws.choice(DELAYS), **link},
                {"do": "set_link", "bandwidth": 150, **link},
                {"do": draws.choice(["cut_link", "restore_link"]), **link},
                {"do": "add_link", "link": ("a", "c")},
            ]
        )
    )


@pytest.mark.parametrize("seed", range(30))
def test_they_change_no_message_and_no_count(seed):
    draws = random.Random(seed)
    communication = Communication(period=1, links=RING, delay=1, jitter=seed % 3, loss=0.1, duplicate=0.2)
    played = Series(tuple(range(0, 100, 10)), tuple(draws.choices(DELAYS, k=10)))
    config = LinksConfig(
        names=NAMES,
        communication=communication,
        seed=seed,
        profiles=(LinkProfile(RING[0], False, "delay", played),) * (seed % 2),
        clocks={"d": AgentClock(every=3, phase=1)},
    )
    plain, eager, served = Links(config), Links(config), 0
    for tick in range(100):
        absent = {name for name in NAMES if draws.random() < 0.1} | ({"d"} if tick % 3 != 1 else set())
        if draws.random() < 0.15:
            plain.apply(event := random_event(draws))
            eager.apply(event)
        early = eager.collect_early(tick, absent)
        lands = eager.lands if early else {}
        for name in sorted(set(NAMES) - absent):
            values = {"x": draws.random()}
            plain.send(name, tick, values, {})
            eager.send(name, tick, values, {})
        rest = eager.collect(tick, absent)
        assert not early.keys() & rest.keys()
        assert early | rest == plain.collect(tick, absent)
        assert lands | eager.lands == plain.lands
        assert eager.report() == plain.report()
        served += len(early)
    assert served


def test_only_an_agent_with_a_prompt_link_waits_and_a_late_message_comes_a_round_later():
    links = Links(
        LinksConfig(names=NAMES, communication=Communication(period=1, links=RING, delay=1), seed=0)
    )
    links.apply(event_from_data({"at": 0, "do": "set_link", "link": RING[0], "one_way": True, "delay": 0.4}))
    assert list(links.collect_early(0, ())) == ["a", "c", "d"]
    assert list(links.collect(0, ())) == ["b"]
    links.collect_early(1, ())
    links.send("d", 0, {"x": 1.0}, {})  # after its round, as on the wall clock
    assert list(links.collect(1, ())) == ["b"]
    assert [message.tick for message in links.collect_early(2, ())["a"]] == [0]


def test_the_emulator_keeps_rounds_in_order_and_repeats_an_inbox_only_when_its_agent_asks():
    """An agent that knows nothing of repetitions would count a second copy's messages again."""
    topics, end = Topics("r"), Order("r", 0, end="completed")

    def outbox(name, tick):
        return topics.agent(name, "outbox"), Outbox("r", tick, {"x": 1.0})

    first, second = ((topics.round, Round("r", tick, [], 0, [], False)) for tick in (0, 1))
    script = [first, first, outbox("a", 0), second, second, outbox("b", 0), outbox("a", 1), outbox("a", 1)]
    arrivals, sent = iter([*script, (topics.links_order, end)]), []

    def receive(_timeout):
        sent.append([])
        topic, message = next(arrivals)
        return [(topic, encode(message))]

    def publish(topic, message):
        if sent:
            what = message.waiting if isinstance(message, Hello) else len(message.messages)
            sent[-1].append((topic.split("/")[-2], message.tick, what))

    config = LinksConfig(
        names=("a", "b"), communication=Communication(period=1, links=(("a", "b"),), delay=1), seed=0
    )
    participant = ParticipantConfig(run="r", clock="virtual", broker=None, config=config)
    _Emulator(participant, SimpleNamespace(receive=receive, publish=publish, flush=lambda: None)).run()
    assert sent == [
        [("a", 0, 0), ("b", 0, 0)],
        [("links", 0, ["a", "b"])],
        [],
        [],
        [("links", 0, ["b"])],
        [("a", 1, 1), ("b", 1, 1)],
        [],
        [("a", 1, 1)],
        [],
    ]
