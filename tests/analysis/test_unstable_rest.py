"""A run that rests at an unstable point, because nothing excites the mode, must not read as settled."""

import pytest

from gridchorus import Scenario
from gridchorus._running import rest
from support import cli, event

ONE_BUS = {"grid.lines": None, "grid.loads.load3": None, "cigs.cig2.bus": "bus1", "cigs.cig3": None}
TWINS = ONE_BUS | {"duration": 2.5, "events": [], "expect": []}
HEAVY_DROOP = {"cig_defaults.control.p_droop": 2e-4, "duration": 1.5, "events": [], "expect": []}
SHORT = {"r": 0.001, "x": 0.001}
HIDDEN = {
    "twins": TWINS,
    "mirrored": TWINS
    | {"cigs.cig1.bus": "left", "cigs.cig2.bus": "right"}
    | {
        "grid.lines": {
            f"line{n}": {"from": "bus1", "to": to} | SHORT for n, to in ((1, "left"), (2, "right"))
        }
    },
    "steady start": HEAVY_DROOP | {"start": "steady"},
    "steady start, before a step": HEAVY_DROOP
    | {"start": "steady", "events": [event(1.2, "load_on", load="step")]},
}


def unstable(run):
    return [(one["from_s"], one["settled"]) for one in run.summary["metrics"]["intervals"] if one["unstable"]]


@pytest.mark.parametrize("changes", HIDDEN.values(), ids=HIDDEN)
def test_an_unexcited_mode_is_reported(changes):
    run = Scenario("pogaku").changed(changes).simulate()
    assert unstable(run) == [(0, False)] and "at an unstable point" in run.summary["notes"][-1]


def test_no_interval_reads_as_settled_because_the_checks_ran_out(monkeypatch):
    events = [event(2 * n, "set_load", load="load1", r=25 + n / 100) for n in (1, 2, 3, 4)]
    scenario = Scenario("pogaku").changed(TWINS | {"duration": 10, "events": events})
    assert len(unstable(scenario.simulate())) == 5
    monkeypatch.setattr(rest, "_MOST", 1)
    assert any("not checked up to 8 s" in note for note in scenario.simulate().summary["notes"])


def test_the_report_is_true_since_the_least_asymmetry_sets_the_mode_off():
    run = Scenario("pogaku").changed(TWINS | {"cigs.cig2.connector.r": 0.030001}).simulate()
    assert not unstable(run) and not run.summary["metrics"]["intervals"][-1]["settled"]


def test_a_change_of_the_links_that_moves_nothing_is_checked():
    path = [[f"cig{n}", f"cig{n + 1}"] for n in (1, 2, 3)]
    changes = {"start": "steady", "duration": 2.2, "events": [], "expect": [], "communication.links": path}
    simulation = Scenario("case4").changed(changes | {"cig_defaults.control.voltage.coupling": 20}).start()
    simulation.apply(event(1.1, "add_link", link=["cig4", "cig1"]))
    simulation.apply(event(1.1, "set_link", delay=0.1))
    while not simulation.done:
        simulation.step()
    assert unstable(simulation.result()) == [(1.1, False)]


@pytest.mark.parametrize("transport", ["memory", "mqtt"])
def test_the_command_says_so_on_both_transports(transport, tmp_path):
    sets = ["grid.lines=null", "grid.loads.load3=null", "cigs.cig2.bus=bus1", "cigs.cig3=null", "duration=2"]
    options = [f"--set={change}" for change in (*sets, "events=[]", "expect=[]")]
    done = cli("run", "pogaku", *options, "--transport", transport, "--out", tmp_path / "run")
    assert "grows at 18.1/s" in " ".join(done.stdout.split()) and " yes" not in done.stdout


def test_stable_twins_stay_settled_and_an_ordinary_run_is_not_analysed(monkeypatch):
    run = Scenario("pogaku").changed(TWINS | {"cig_defaults.connector": {"r": 0.3, "l": 3e-3}}).simulate()
    assert run.summary["metrics"]["intervals"][-1]["settled"] and not run.summary["notes"]
    monkeypatch.delattr(rest, "modes")
    assert Scenario("pogaku").simulate().summary["metrics"]["intervals"][-1]["settled"]
