"""Events that end and repeat, lies, queues, profiles and clocks, on the link model alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus_broker.links import Links, LinksConfig
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.communication import Communication, LinkProfile, OneWay
from gridchorus_wire.events import event_from_data
from gridchorus_wire.lies import replayed
from gridchorus_wire.series import Series
from gridchorus_wire.timeline import Timeline

PERIOD = 0.1
AB = {"link": ["a", "b"]}


def play(ticks, *events, links=(("a", "b"), ("a", "c")), faults=None, seed=1, **config):
    """Everybody says x = the tick, and y = 7. Gives, by direction, (sent, read, x, y) of each message."""
    events = [event_from_data(data) for data in events]
    communication = Communication(period=PERIOD, links=links, **faults or {})
    model = Links(
        LinksConfig(
            names=tuple("abc"), communication=communication, seed=seed, remembered=replayed(events), **config
        )
    )
    timeline, heard = Timeline(events, PERIOD), {a + b: [] for a in "abc" for b in "abc"}
    for tick in range(ticks):
        for _, _, event in timeline.due(tick):
            model.apply(event)
        for name in "abc":
            model.send(name, tick, {"x": float(tick), "y": 7.0}, {})
        for name, inbox in model.collect(tick, ()).items():
            for message in inbox:
                heard[message.sender + name].append((message.tick, tick, *message.values.values()))
    return {pair: np.array(rows).reshape(-1, 4).T for pair, rows in heard.items()} | {
        "report": model.report()
    }


def test_periodic_jamming_is_one_event():
    heard = play(60, {"at": 1, "for": 0.4, "every": 1, "until": 5, "do": "cut_link", **AB})
    assert set(range(60)) - set(heard["ba"][0]) == {10 * n + k for n in (1, 2, 3, 4) for k in range(4)}


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 12), st.integers(0, 3)), max_size=6))
def test_a_link_is_back_when_every_fault_on_it_is_over(faults):
    kinds = [
        {"do": "cut_link", **AB},
        {"do": "partition", "groups": [["b"]]},
        {"do": "set_link", "loss": 1, **AB},
        {"do": "partition", "groups": [["c"]]},
    ]
    heard = play(45, *({"at": at / 10, "for": span / 10, **kinds[kind]} for at, span, kind in faults))
    for pair, own in (("ab", (0, 1, 2)), ("ac", (3,))):
        down = {tick for at, span, kind in faults if kind in own for tick in range(at, at + span)}
        assert set(heard[pair][0]) == set(range(45)) - down


def test_what_was_changed_for_good_meanwhile_outlasts_the_end():
    heard = play(
        9, {"at": 0.1, "until": 0.5, "do": "set_link", "loss": 1}, {"at": 0.2, "do": "set_link", "delay": 0.2}
    )
    assert heard["ab"][:2].tolist() == [[0, 5, 6], [0, 7, 8]]


def test_a_link_that_was_added_for_a_while_goes_again():
    assert list(play(6, {"at": 0.2, "for": 0.2, "do": "add_link", "link": ["b", "c"]})["cb"][0]) == [2, 3]


def test_a_one_way_link_carries_one_way():
    heard = play(3, links=(OneWay(from_="a", to="b"),))
    assert (len(heard["ab"][0]), len(heard["ba"][0])) == (3, 0)


@pytest.mark.parametrize(
    ("how", "told"),
    [
        ({"add": -10}, [-6, -5, -4]),
        ({"scale": 0}, [0, 0, 0]),
        ({"ramp": 20}, [4, 7, 10]),
        ({"freeze": True}, [4, 4, 4]),
        ({"replay": 0.3}, [1, 2, 3]),
        ({"replay": 0.3, "scale": 2, "add": 1}, [3, 5, 7]),
    ],
)
def test_a_lie_changes_one_field_of_one_sender_for_its_time(how, told):
    lie = {"at": 0.4, "for": 0.3, "do": "tamper", "field": "x", **how}
    everywhere, once = play(9, lie | {"sender": "a"}), play(9, lie | AB)
    for heard in (everywhere["ab"], everywhere["ac"], once["ab"]):
        assert heard[2] == pytest.approx([0, 1, 2, 3, *told, 7, 8])
        assert set(heard[3]) == {7}
    for heard in (everywhere["ba"], once["ba"], once["ac"]):
        assert list(heard[2]) == list(range(9))


def test_a_lie_can_be_stopped():
    lies = [{"at": 0.1, "do": "tamper", "sender": "a", "field": field, "scale": 0} for field in "xy"]
    heard = play(4, *lies, {"at": 0.3, "do": "stop_tamper", "sender": "a", "field": "x"})
    assert heard["ab"][2:].tolist() == [[0, 0, 0, 3], [7, 0, 0, 0]]


def test_noise_is_normal_seeded_and_leaves_the_losses_as_they_were():
    lie, lossy = {"at": 0, "do": "tamper", "sender": "a", "field": "y", "noise": 2}, {"loss": 0.2}
    heard = play(6000, lie, faults=lossy)["ab"]
    noise = heard[3] - 7
    assert (noise.mean(), noise.std(), (abs(noise) > 4).mean()) == pytest.approx((0, 2, 0.0455), abs=0.07)
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.05
    assert np.array_equal(heard[0], play(6000, faults=lossy)["ab"][0])
    first, again, other = (play(9, lie, seed=seed)["ab"][3] for seed in (1, 1, 2))
    assert list(first) == list(again) != list(other)


def test_a_slow_link_delays_and_then_loses_what_it_cannot_carry():
    """A message of two values counts as 32 bytes, so it takes 0.25 s, and one comes every 0.1 s."""
    heard = play(1000, faults={"bandwidth": 1024, "queue": 3})
    sent, read = heard["ab"][:2]
    assert list(read[:4] - sent[:4]) == [3, 4, 6, 7]
    assert len(sent) == pytest.approx(100 / 0.25, abs=1)
    assert (read - sent).max() == 10  # three ahead of it and one being sent
    report = heard["report"]
    assert report.bytes_sent == 4 * 1000 * 32
    assert report.overflowed == sum(count.dropped for count in report.links) == pytest.approx(4 * 600, abs=16)


def test_a_fast_link_loses_nothing():
    sent, read = play(50, faults={"bandwidth": 2560, "queue": 0})["ab"][:2]
    assert list(read - sent) == [1] * 49


def test_a_profile_plays_until_an_event_overrides_it_and_again_after():
    delay = LinkProfile(("a", "b"), True, "delay", Series((0, 0.3), (0.0, 0.2)))
    heard = play(12, {"at": 0.6, "for": 0.2, "do": "set_link", "delay": 0}, profiles=(delay,))
    assert sorted(zip(*heard["ab"][:2], strict=True)) == [
        (t, t + 2 * (t in (3, 4, 5, 8, 9))) for t in range(10)
    ]
    assert list(heard["ba"][1]) == list(range(12))


def test_a_slow_agent_gets_all_that_came_meanwhile():
    heard = play(8, {"at": 0.4, "do": "cut_link", **AB}, clocks={"b": AgentClock(every=3, phase=1)})
    assert heard["ab"][:2].tolist() == [[0, 1, 2, 3], [1, 1, 4, 4]]
