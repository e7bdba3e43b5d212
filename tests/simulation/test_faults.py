"""Lies, jamming, slow links, profiles and clocks in whole runs."""

import shutil

import numpy as np
import pytest

from gridchorus import InputError, Scenario
from gridchorus._scenario import notes
from grids import case
from support import at, cli, during, event, on_time, table

RING = [{"from": f"cig{n}", "to": f"cig{n % 4 + 1}"} for n in (1, 2, 3, 4)]
DROOP = {f"cig_defaults.control.{stage}.start": 99 for stage in ("frequency", "voltage")}
PROBE = """
from gridchorus_agents._pfqv import Pfqv

class Probe(Pfqv):
    records = ("seen", "calls", "period", "heard_count", "age")
    calls = heard_count = 0

    def act(self, now, inbox):
        self.seen, self.period = now.v, self.site.period
        self.calls, self.heard_count = self.calls + 1, self.heard_count + len(inbox)
        self.age = max((now.tick - message.tick) * self.site.period for message in inbox) if inbox else 0
        return super().act(now, inbox)
"""


def lasting(at, span, do, **keys):
    return event(at, do, **keys) | {"for": span}


@pytest.fixture
def probe(tmp_path):
    (tmp_path / "probe.py").write_text(PROBE)
    return case("case4", f"{tmp_path / 'probe.py'}:Probe", duration=2, events=[])


@pytest.fixture
def everything(tmp_path):
    """Every fault at once, as a file."""
    (tmp_path / "trace.csv").write_text("t;delay (ms);loss\n0;10;0\n0,5;60,5;0,5\n1,5;30;0\n")
    changes = {
        "duration": 2.5,
        "cig_defaults.control.frequency.start": 0,
        "communication": {"links": [*RING, ["cig1", "cig3"]], "bandwidth": 9600},
        "cigs.cig2.clock": {"every": 2, "phase": 1, "drift": "100 ppm"},
        "cigs.cig3.clock": {"every": 3},
        "profiles": [
            {"file": tmp_path / "trace.csv", "column": "delay", "key": "delay", "link": ["cig1", "cig3"]},
            {"file": tmp_path / "trace.csv", "column": "loss", "key": "loss"},
        ],
        "events": [
            lasting(0.5, 0.2, "cut_link", link=["cig1", "cig2"]) | {"every": 0.5},
            lasting(1, 1, "tamper", sender="cig1", field="omega", noise=0.1, replay=0.5),
            lasting(1.2, 0.5, "tamper", sensor="cig4", field="v", scale=1.02),
            lasting(1.3, 0.3, "kill_agent", cig="cig2"),
            lasting(1.4, 0.5, "partition", groups=[["cig3"]]),
        ],
    }
    (tmp_path / "all.yaml").write_text(case("case4").changed(changes).to_yaml())
    return tmp_path / "all.yaml"


def test_every_fault_gives_the_same_bits_on_both_transports_and_from_the_run_folder(simulate, everything):
    memory, mqtt = (simulate(Scenario(everything), transport=name) for name in ("memory", "mqtt"))
    shutil.rmtree(everything.parent)
    again = simulate(Scenario(memory.folder / "scenario.yaml"))
    for name in ("trace.csv", "links.csv"):
        assert len({(run.folder / name).read_bytes() for run in (memory, mqtt, again)}) == 1
    assert memory.summary["sent"] == mqtt.summary["sent"]
    assert memory.summary["sent"]["bytes"] == 40 * memory.summary["sent"]["messages"]
    assert memory.summary["sent"]["lost_to_full_queues"] > 0


@pytest.mark.slow
def test_every_fault_passes_locality(everything):
    assert "All five checks passed" in cli("locality", everything).stdout


@pytest.mark.realtime
def test_every_fault_works_on_the_wall_clock(simulate, everything):
    """Without the kill, after which a process takes real time to come back."""
    slower = {"communication.period": 0.1, "communication.bandwidth": 1200}
    scenario = Scenario(everything).changed(slower | {"events.3": None})
    wall, virtual = on_time(simulate, scenario), simulate(scenario)
    assert wall.summary["events"] == virtual.summary["events"]
    assert wall.summary["sent"] == virtual.summary["sent"] and wall.summary["sent"]["lost_to_full_queues"]
    assert (wall.folder / "trace.csv").read_bytes() == (virtual.folder / "trace.csv").read_bytes()


def test_a_false_reading_reaches_the_agent_and_not_the_trace(simulate, probe):
    run = simulate(
        probe.changed({"events": [lasting(1.2, 0.5, "tamper", sensor="cig2", field="v", scale=1.05)]})
    )
    true, seen = run.trace["cig2.v_v"], run.trace["cig2.seen"]
    assert seen[:80] == pytest.approx(true[:80] * np.repeat([1, 1.05, 1], [48, 20, 12]))
    assert np.array_equal(true, simulate(probe).trace["cig2.v_v"])  # nobody acts on it before 5 s


def test_an_agent_on_its_own_clock_sees_its_period_and_misses_nothing(simulate, probe):
    run = simulate(probe.changed({"cigs.cig2.clock": {"every": 4, "phase": 1}}))
    assert list(np.flatnonzero(np.diff(run.trace["cig2.calls"]) == 1) + 1) == list(range(5, 80, 4))
    found = [run.trace[f"cig2.{key}"][-1] for key in ("period", "heard_count", "age")]
    assert found == pytest.approx([0.1, 2 * 78, 0.075])
    assert run.trace["cig1.heard_count"][-1] == 80 + 20


def test_drift_shifts_power_as_droop_theory_says(simulate):
    """In step, (ω* − m P_i)(1 + ε_i) is the same for all, so P_1 − P_j = ε ω / m to first order."""
    run = simulate(
        case("case4", duration=6, events=[], cigs__cig1__clock={"drift": "100 ppm"}).changed(DROOP)
    )
    p, f = table(run, "p_w")[-1], table(run, "f_hz")[-1]
    assert p[0] - p[1:] == pytest.approx([1e-4 * 2 * np.pi * f[0] / 9.4e-5] * 3, rel=2e-3)
    assert np.ptp(f) < 1e-7


def test_a_directed_ring_restores_frequency_and_shares_power(simulate):
    run = simulate(case("case4", duration=30, events=[], communication__links=RING))
    assert during(run, "frequency_error", 29).max() < 1e-3
    assert during(run, "p_sharing_error", 29).max() < 1e-3


@pytest.mark.parametrize(
    "step",
    [
        {"do": "set_load", "load": "load1", "r": 2},
        {"do": "load_off", "load": "load2"},
        {"do": "trip_cig", "cig": "cig4"},
        {"do": "kill_agent", "cig": "cig1"},
        {"do": "open_line", "line": "line1"},
    ],
)
def test_a_grid_event_that_ends_leaves_the_grid_as_it_was(simulate, step):
    run = simulate(case("case4", start="steady", duration=14, events=[lasting(1, 0.2, **step)]))
    assert [(entry["at"], entry["do"]) for entry in run.summary["events"]][:2] == [
        (1, step["do"]),
        (1.2, "end"),
    ]
    assert table(run, "p_w")[-1] == pytest.approx(table(run, "p_w")[0], rel=2e-3)
    assert (at(run, "cig1.alive", 1.1) == 0) == (step["do"] == "kill_agent")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"events": [event(1, "tamper", sender="cig1", field="d", add=1)]},
            "unknown field of cig1's law 'd'",
        ),
        ({"events": [event(1, "tamper", sensor="cig1", field="x", add=1)]}, "unknown reading 'x'"),
        ({"events": [event(1, "tamper", field="x", add=1)]}, "give sender, link or sensor"),
        ({"events": [event(1, "tamper", sender="cig1", sensor="cig1", field="x", add=1)]}, "only one of"),
        ({"events": [event(1, "tamper", sender="cig1", field="x")]}, "changes nothing"),
        (
            {"events": [event(1, "tamper", link=["cig1", "cig3"], field="x", add=1)]},
            "no link from cig1 to cig3",
        ),
        ({"events": [event(1, "tamper", sender="cig1", field="x", replay=2)]}, "had not begun"),
        ({"events": [event(1, "stop_tamper", sender="cig1")]}, "no such tamper"),
        ({"events": [lasting(1, 2, "heal", every=1)]}, "never be undone"),
        ({"events": [lasting(1, 2, "heal", until=5)]}, "both say when it ends"),
        ({"events": [event(1, "heal", every=0.001)]}, "repeat within a tick"),
        ({"events": [event(1, "heal", every=0.025)], "duration": 1e4}, "repeat more than"),
        ({"events": [event(2, "heal", until=1)]}, "not after `at`"),
        ({"events": [event(1, "end", event={})]}, "unknown value 'end'"),
        ({"communication.links": RING}, "law paper needs both directions"),
        ({"communication.links": [{"from": "cig1", "too": "cig2"}]}, "did you mean 'to'"),
        ({"communication.links": [["cig1", "cig2"], RING[0]]}, "linked already"),
        ({"communication.bandwidth": "1.2 kBps"}, "wrong kind of unit"),
        ({"cigs.cig1.clock": {"every": 2, "phase": 2}}, "at most 1"),
        (
            {"cigs.cig1.clock": {"every": 3}},
            "of the agent's own period .0.075 s.; use 0.075 .cig1 runs every",
        ),
        ({"cigs.cig1.clock": {"drift": 100}}, "too large"),
        (
            {
                "events": [
                    lasting(1, 2, "set_load", load="load1", q=5),
                    event(0, "set_load", load="load1", q=0),
                    event(2, "set_load", load="load1", p=0),
                ]
            },
            "when this ends, the load has no impedance",
        ),
    ],
)
def test_mistakes_are_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        case().changed(changes)


def test_a_fault_shorter_than_a_tick_gets_a_note():
    found = notes(case(events=[lasting(1.001, 0.01, "cut_link", link=["cig1", "cig2"])])._spec)
    assert found == [
        "'link cig1 – cig2 cut' at 1.001 s lasts no time: its 0.01 s begin and end at the tick at 1.025 s"
    ]
