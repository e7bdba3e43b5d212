"""What the dashboard says of expectations and of lateness, while a run's trace grows."""

import random

import pytest

from gridchorus import Scenario
from gridchorus._dashboard.expectations import LiveExpectations, final_standings
from gridchorus._dashboard.state import State
from gridchorus._results.folder import make_folder
from gridchorus._results.store import FolderStore
from gridchorus_wire.messages import Snapshot
from support import event

EXPECT = [
    {"metric": "loading", "from": 1, "to": 2, "max": "900 %"},
    {"metric": "mean_voltage", "from": 1, "to": 4, "max": 300},
    {"metric": "rocof", "from": 1, "to": 4, "max": 1e-9},
    {"column": "cig1.alive", "from": 1, "to": 4, "min": 1},  # broken for one tick
    {"metric": "loading", "from": 1, "max": "900 %"},  # broken only by the dark
    {"measure": "mean", "max": 1e3},
]


@pytest.fixture(scope="module")
def run(simulate):
    events = [event(3, "kill_agent", cig="cig1", **{"for": 0.025})]
    events += [event(4.5, "trip_cig", cig=f"cig{n}") for n in range(1, 5)]
    measures = {"mean": {"metric": "mean_voltage", "as": "mean", "to": 2}}
    changes = {"duration": 5, "events": events, "expect": EXPECT, "measures": measures}
    return FolderStore(simulate(Scenario("case1").changed(changes)).folder)


@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_met_before_its_time_and_no_tick_is_overlooked(run, tmp_path, seed):
    live, final = LiveExpectations(tmp_path, run.setup), final_standings(run.summary)
    assert [one["state"] for one in final] == ["met", "missed", "missed", "missed", "missed", "met"]
    assert {one["state"] for one in live.standings()} == {"waiting"}
    content, size, draw = (run.folder / "trace.csv").read_bytes(), 0, random.Random(seed)
    while size < len(content):
        size += draw.choice([0, 50, 300, 3000])
        (tmp_path / "trace.csv").write_bytes(content[:size])
        time = round((content[:size].count(b"\n") - 2) * 0.025, 3)
        early, _, _, blink, dark, measure = (one["state"] for one in live.standings())
        assert early == ("waiting" if time < 1 else "holding" if time < 2 else "met")
        assert blink == ("waiting" if time < 1 else "holding" if time < 3 else "missed")
        assert dark == ("waiting" if time < 1 else "holding" if time < 4.5 else "missed")
        assert measure == "waiting"
    assert live.standings()[:-1] == final[:-1]


def test_a_trace_that_cannot_be_read_earns_nothing(run, tmp_path):
    lines = (run.folder / "trace.csv").read_text().splitlines(keepends=True)
    (tmp_path / "trace.csv").write_text("".join([*lines[:60], "junk\n", *lines[61:]]))
    assert {one["state"] for one in LiveExpectations(tmp_path, run.setup).standings()} == {"unchecked"}


@pytest.mark.parametrize(
    "name, counts, biased",
    [
        ("case1", {}, False),
        ("case1", {"late_messages": 1}, True),
        ("case1", {"misses": 1}, True),
        ("playground", {"late_messages": 1, "misses": 1}, False),
    ],
)
def test_it_says_when_lateness_has_biased_a_run(tmp_path, name, counts, biased):
    state = State(make_folder(Scenario(name)._spec, tmp_path / "run"), "wall")
    state.on_snapshot(Snapshot("run", 400, {}, {}, [], 0, 0.0, waiting=[], **{"misses": 0} | counts))
    news = state.since(-1, -1)
    assert ("biased" in news["warning"]) == biased
    assert news["late"] == counts.get("late_messages", 0)
