"""The link model does to messages what was asked."""

import csv
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus_broker.links import Links, LinksConfig
from gridchorus_wire.communication import Burst, Communication, FaultChange
from gridchorus_wire.events import event_from_data
from grids import case
from support import event

TICKS = 20000


def make(seed=1, links=(("a", "b"), ("b", "c")), **faults):
    communication = Communication(period=0.025, links=links, **faults)
    return Links(LinksConfig(names=("a", "b", "c"), communication=communication, seed=seed))


def play(links, ticks, events=None, order="abc"):
    """Everybody talks every round. Gives (sent, arrived) ticks for each (sender, receiver)."""
    heard = {(a, b): [] for a in "abc" for b in "abc"}
    for tick in range(ticks):
        for data in (events or {}).get(tick, ()):
            links.apply(event_from_data({"at": 0, **data}))
        for name in order:
            links.send(name, tick, {"x": 1.0}, {})
        for receiver, inbox in links.collect(tick, ()).items():
            for message in inbox:
                heard[message.sender, receiver].append((message.tick, tick))
    return heard


def sent(heard, pair):
    return [tick for tick, _ in heard[tuple(pair)]]


@pytest.mark.parametrize(
    ("delay", "rounds"),
    [(0, 0), (0.0124, 0), (0.0125, 1), (0.025, 1), (0.0374, 1), (0.0375, 2), (0.2, 8), (1, 40)],
)
def test_a_message_counts_in_the_first_round_whose_window_it_meets(delay, rounds):
    assert {arrived - tick for tick, arrived in play(make(delay=delay), 60)["a", "b"]} == {rounds}


def test_loss_is_as_asked_and_independent():
    heard = play(make(loss=0.3), TICKS)
    there, back = (np.isin(range(TICKS), sent(heard, pair)) for pair in ("ab", "ba"))
    assert there.mean() == pytest.approx(0.7, abs=0.01)
    assert (there & back).mean() == pytest.approx(0.49, abs=0.012)
    assert (there[1:] & there[:-1]).mean() == pytest.approx(0.49, abs=0.012)


def test_bursts_follow_gilbert_elliott():
    heard = play(make(burst=Burst(enter=0.05, leave=0.2)), TICKS)
    lost = np.concatenate([~np.isin(range(TICKS), sent(heard, pair)) for pair in ("ab", "ba", "bc", "cb")])
    assert lost.mean() == pytest.approx(0.05 / 0.25, abs=0.012)
    assert np.mean([len(list(run)) for gone, run in groupby(lost) if gone]) == pytest.approx(5, rel=0.1)


def test_jitter_reorders_and_duplicates_double():
    heard = play(make(delay=0.05, jitter=0.1, duplicate=0.2), TICKS)["a", "b"]
    ticks, ages = [tick for tick, _ in heard], [arrived - tick for tick, arrived in heard]
    assert ticks != sorted(ticks)
    assert len(ticks) / TICKS == pytest.approx(1.2, abs=0.01)
    assert (min(ages), max(ages), np.mean(ages)) == (2, 6, pytest.approx(4, abs=0.05))


def test_faults_can_be_set_for_one_direction():
    links = make(per_link=(FaultChange(link=("a", "b"), one_way=True, loss=1.0),))
    heard = play(
        links, 6, {2: [{"do": "set_link", "link": ["b", "c"], "loss": 1}], 4: [{"do": "set_link", "loss": 0}]}
    )
    assert [sent(heard, pair) for pair in ("ab", "ba", "cb")] == [[4, 5], [0, 1, 2, 3, 4, 5], [0, 1, 4, 5]]


def test_nothing_crosses_a_cut_not_even_what_was_in_flight():
    events = {10: [{"do": "cut_link", "link": ["a", "b"]}], 12: [{"do": "restore_link", "link": ["b", "a"]}]}
    assert sent(play(make(delay=0.1), 18, events), "ab") == [0, 1, 2, 3, 4, 5, 12, 13]


def test_healing_a_partition_leaves_cuts_and_added_links_as_they_were():
    events = {
        1: [{"do": "partition", "groups": [["a"]]}],
        2: [{"do": "add_link", "link": ["a", "c"]}, {"do": "cut_link", "link": ["b", "c"]}],
        3: [{"do": "heal"}],
    }
    heard = play(make(), 5, events)
    assert [sent(heard, pair) for pair in ("ab", "bc", "ca")] == [[0, 3, 4], [0, 1], [3, 4]]


def test_values_for_one_neighbour_reach_only_that_neighbour():
    links = make()
    links.send("b", 0, {"x": 1.0}, {"a": {"y": 2.0}})
    links.send("a", 0, {}, {"c": {"y": 3.0}})
    inboxes = {name: [m.values for m in inbox] for name, inbox in links.collect(0, ()).items()}
    assert inboxes == {"a": [{"x": 1, "y": 2}], "b": [], "c": [{"x": 1}]}


def test_a_message_on_a_perfect_link_is_lost_to_a_cut_or_an_absence_and_never_comes_later():
    links = make()
    links.send("b", 0, {"x": 1.0}, {})
    for do in ("cut_link", "restore_link"):
        links.apply(event_from_data({"at": 0, "do": do, "link": ("a", "b")}))
    assert links.collect(0, {"c"}) == {"a": [], "b": []}
    assert links.collect(1, ()) == {"a": [], "b": [], "c": []}
    counts = [(one.sent, one.blocked, one.delivered) for one in links.report().links if one.sender == "b"]
    assert counts == [(1, 1, 0)] * 2


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 2**70), st.floats(0.1, 0.9), st.floats(0, 0.2), st.permutations("abc"))
def test_a_links_fate_depends_on_seed_link_and_tick_alone(seed, loss, jitter, order):
    faults = {"loss": loss, "jitter": jitter}
    alone = play(make(seed, (("a", "b"),), **faults), 200)["a", "b"]
    assert play(make(seed, **faults), 200, order=order)["a", "b"] == alone
    assert play(make(seed + 1, **faults), 200)["a", "b"] != alone


def totals(run, column, sender="cig1", receiver="cig2"):
    with (run.folder / "links.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["from"], row["to"]) == (sender, receiver)]
    return np.array([float(row[column] or "nan") for row in rows])


def test_the_run_records_what_each_link_did(simulate):
    events = [event(20, "set_link", delay=0.5, loss=0.1), event(30, "cut_link", link=["cig1", "cig2"])]
    run = simulate(case("lossy", duration=35, events=events))
    time_s, sent_, dropped, delay = (
        totals(run, key) for key in ("time_s", "sent", "dropped", "mean_delay_s")
    )
    early, late = time_s < 20, (time_s > 21) & (time_s < 30)
    assert dropped[early].sum() / sent_[early].sum() == pytest.approx(0.5, abs=0.05)
    assert dropped[late].sum() / sent_[late].sum() == pytest.approx(0.1, abs=0.05)
    assert (set(delay[early]), set(delay[late])) == ({0.2}, {0.5})
    assert list(totals(run, "up")) == list(time_s < 30)
    assert sent_.sum() == 1400 == sum(totals(run, key).sum() for key in ("dropped", "blocked", "delivered"))


@pytest.mark.parametrize("law", ["paper", "resilient"])
def test_total_loss_still_finishes(simulate, law):
    run = simulate(case(law=law, duration=8, communication__loss=1))
    assert (totals(run, "sent").sum(), totals(run, "delivered").sum()) == (320, 0)
