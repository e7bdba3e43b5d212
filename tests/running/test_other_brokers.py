"""Brokers that are not set up for us: they drop, reorder, or hold messages back."""

import random
from collections import Counter
from contextlib import contextmanager

import pytest

from deployed import Machines, free_port
from gridchorus_broker.accounts import Account
from gridchorus_broker.private import private_broker
from grids import case
from proxy import proxy
from support import event

KINDS = {"sample", "outbox", "inbox", "reply", "round", "traffic", "order", "hello"}
EVERYBODY = [f"cig{n}" for n in (1, 2, 3, 4)]
EVENTS = [
    event(0.1, "set_link", delay=0.025),  # from here on, no inbox waits for an outbox
    event(0.25, "kill_agent", cig="cig1"),
    event(0.3, "start_agent", cig="cig1"),
    event(0.35, "trip_cig", cig="cig4"),
    event(0.45, "set_link", link=["cig1", "cig2"], delay=0),
    *(event(0.55, "kill_agent", cig=name) for name in EVERYBODY),
    *(event(0.65, "start_agent", cig=name) for name in EVERYBODY),
    event(0.75, "cut_link", link=["cig2", "cig3"]),
]


@contextmanager
def behind(fate):
    """The URL of a broker behind a proxy."""
    accounts = {"me": Account(("#",), ("#",), "secret")}
    with private_broker(None, accounts) as (_, port), proxy(port, fate) as near:
        yield f"mqtt://me:secret@127.0.0.1:{near}"


def files(run):
    return [(run.folder / name).read_bytes() for name in ("trace.csv", "links.csv")]


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.soak) for n in range(1, 20))])
@pytest.mark.slow
def test_dropped_and_reordered_messages_leave_the_trace_unchanged(simulate, seed):
    draws, seen, dropped = random.Random(seed), Counter(), Counter()

    def fate(topic):
        kind = topic.rpartition("/")[2]
        seen[kind] += 1
        if seen[kind] == 2 or draws.random() < 0.02:
            dropped[kind] += 1
            return None
        if kind != "hello" and seen["round"] and draws.random() < 0.02:
            return 0.15  # so late that the plant has asked again
        return draws.choice([0, 0, 0, 0.002])

    scenario = case(law="resilient", duration=1, timeout=60, events=EVENTS, start="steady").changed(
        {"communication.jitter": 0.04, "communication.duplicate": 0.2, "cigs.cig3.clock": {"every": 2}}
    )
    with behind(fate) as url:
        run = simulate(scenario, transport="mqtt", broker=url)
    assert dropped.keys() >= KINDS and run.summary["timing"]["repeated_requests"] > 5
    assert files(run) == files(simulate(scenario))


@pytest.mark.slow
def test_the_last_outbox_of_an_agent_is_recovered_before_it_is_killed(simulate):
    """Its reply did not need that outbox, so the plant is a tick further by then."""
    outboxes = iter(range(1000))

    def fate(topic):  # each passes the proxy twice
        return None if topic.endswith("cig1/outbox") and next(outboxes) == 2 * 9 else 0

    scenario = case(duration=0.5, start="steady", events=EVENTS[:2])
    with behind(fate) as url:
        run = simulate(scenario, transport="mqtt", broker=url)
    assert run.summary["timing"]["repeated_requests"] > 0
    assert files(run) == files(simulate(scenario))


def test_a_topic_that_never_gets_through_is_not_blamed_on_the_agent(simulate):
    with behind(lambda topic: None if topic.endswith("cig2/reply") else 0) as url:
        run = simulate(case(duration=1, timeout=3), "failed", transport="mqtt", broker=url)
    assert "did not get through to or from agent cig2" in run.summary["message"]
    assert "check the broker's access rules" in run.summary["message"]


@pytest.mark.parametrize(
    ("clock", "words"), [("wall", "so deadlines will be missed"), ("virtual", "the trace is not affected")]
)
def test_a_slow_broker_is_named_before_the_first_tick(simulate, capfd, clock, words):
    with behind(lambda topic: 0.01) as url:
        run = simulate(case(duration=0.05), transport="mqtt", broker=url, clock=clock)
    (note,) = (note for note in run.summary["notes"] if "round trip" in note)
    assert run.summary["timing"]["round_trip_s"] > 0.03
    assert words in note and "set_tcp_nodelay true" in note and note in capfd.readouterr().out


@pytest.mark.realtime
def test_a_mosquitto_with_its_default_settings_keeps_real_time(simulate, tmp_path):
    """Nagle's algorithm is on there, which without prompt acknowledgements costs nearly every deadline."""
    port = free_port()
    (tmp_path / "mosquitto.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    with Machines() as machines:
        machines.broker(tmp_path, port)
        run = simulate(case(duration=2), transport="mqtt", broker=f"mqtt://127.0.0.1:{port}", clock="wall")
    assert run.summary["deadlines"]["missed"] < 0.4 * run.summary["deadlines"]["total"]
