"""The laws `transition` and `grid_tied`, in the scenarios `islanding` and `tie_line`."""

import numpy as np
import pytest

from docs import block
from gridchorus import InputError, Scenario
from gridchorus._report.conditions import Condition
from gridchorus._report.view import read_view
from support import at, event, table

POOR_LINKS = {"communication.delay": "100 ms", "communication.loss": "20 %"}
SOAK = [
    pytest.param(frequency, POOR_LINKS | {"seed": seed}, marks=pytest.mark.soak)
    for frequency in (49.9, 49.95, 50, 50.03, 50.1)
    for seed in range(2, 10)
]


def flow(run, line, time):
    return complex(at(run, f"line:{line}.p_w", time), at(run, f"line:{line}.q_var", time))


def switchings(run):
    return [one for one in run.summary["events"] if "line" in one and not one.get("relay")]


def within_ratings(run):
    return all(max(one["peak_loading"], one["peak_current"]) < 1 for one in run.summary["peaks"].values())


@pytest.mark.parametrize(("frequency", "links"), [(50, {}), (49.9, POOR_LINKS), (50.1, POOR_LINKS), *SOAK])
def test_it_leaves_the_main_grid_and_returns(frequency, links):
    run = Scenario("islanding").changed(links | {"grid.sources.utility.frequency": frequency}).simulate()
    opened, closed = switchings(run)
    print(f"opened at {opened['at']} s, closed at {closed['at']} s, {run.summary['peaks']['cig1']}")
    assert (opened["do"], closed["do"]) == ("open_line", "synchronised") and abs(closed["angle_deg"]) < 1
    assert 15 < opened["at"] < 25 and 34 < closed["at"] < 50
    assert abs(flow(run, "pcc", opened["at"])) < 0.02 * 180e3 and at(run, "line:pcc.closed", opened["at"])
    assert [flow(run, "pcc", time) for time in (14.9, 60)] == pytest.approx([30e3 + 10e3j] * 2, abs=300)
    assert at(run, "cig3.f_hz", 33.9) == pytest.approx(50, abs=0.005)
    assert run.summary["passed"] and within_ratings(run)


def test_the_scenario_fails_if_the_microgrid_never_leaves():
    run = Scenario("islanding").changed({"events": [], "grid.step": "1 ms"}).simulate()
    assert [one["met"] for one in run.summary["expectations"]].count(False) == 1


def test_metrics_judge_the_microgrid_and_say_when_it_is_connected():
    run = Scenario("islanding").changed({"grid.sources.utility.frequency": 50.1, "duration": 27}).simulate()
    intervals = run.summary["metrics"]["intervals"]
    assert [one["connected"] for one in intervals] == [True, True, True, False]
    assert max(one["frequency_error"] for one in intervals[1:]) < 1e-3
    assert intervals[-1]["mean_voltage"] == pytest.approx(table(run, "v_v")[-1, :4].mean())


def test_a_source_behind_an_open_breaker_does_not_hide_a_dead_island():
    events = [event(2, "open_line", line="pcc"), *(event(2, "trip_cig", cig=f"cig{n}") for n in (1, 2, 3, 4))]
    expect = [{"metric": "frequency_error", "from": 3, "max": 1}]
    run = Scenario("islanding").changed({"duration": 4, "events": events, "expect": expect}).simulate()
    assert not run.summary["passed"] and not run.summary["ended_in_band"]


def test_the_unplanned_loss_in_the_manual(tmp_path):
    (tmp_path / "loss.yaml").write_text(block("docs/connected.md", "yaml", "source_off"))
    run = Scenario(tmp_path / "loss.yaml").simulate()
    opened, closed = switchings(run)
    assert 10 < opened["at"] < 15 and 25 < closed["at"] < 45
    assert run.summary["passed"] and within_ratings(run)


def test_cigs_that_lose_the_breakers_agent_do_not_wind_up():
    events = [event(5, "set_source", source="utility", frequency=49.9), event(5.1, "kill_agent", agent="pcc")]
    run = Scenario("islanding").changed({"duration": 15, "events": events}).simulate()
    assert at(run, "cig1.p_w", 15) == pytest.approx(at(run, "cig1.p_w", 12), abs=20) and within_ratings(run)


def test_either_end_of_the_line_may_face_the_microgrid():
    changes = {
        "grid.lines.pcc": {"from": "bus1", "to": "mv"},
        "agents.pcc.control": {"side": "from", "p": 20e3},
    }
    run = Scenario("islanding").changed(changes).simulate()
    assert len(switchings(run)) == 2 and flow(run, "pcc", 60) == pytest.approx(20e3 + 10e3j, abs=300)


@pytest.mark.parametrize("links", [{}, pytest.param(POOR_LINKS, marks=pytest.mark.soak)])
def test_two_microgrids_trade_and_ride_through_the_loss_of_their_tie(links):
    run = Scenario("tie_line").changed(links).simulate()
    assert [one["do"] for one in switchings(run)] == ["synchronised", "open_line"]
    assert flow(run, "line2", 29.9) == pytest.approx(15e3, abs=150)
    assert run.summary["passed"] and within_ratings(run)


@pytest.mark.slow
def test_the_analysis_follows_the_breaker():
    scenario = Scenario("islanding").changed({"grid.sources.utility.frequency": 50.1})
    trace, island = scenario.simulate(), scenario.steady(27)
    assert island.cigs["cig2"].f == pytest.approx(50, abs=1e-6) and island.formers["utility"].p == 0
    assert island.cigs["cig2"].p == pytest.approx(at(trace, "cig2.p_w", 27), abs=10)
    early, middle, late = (at(trace, "cig4.v_v", time) for time in (8, 10, 12))
    slowest = scenario.modes(10).eigenvalues[0].real
    assert slowest == pytest.approx(np.log((late - middle) / (middle - early)) / 2, rel=0.02)
    assert scenario.modes(27).stable
    with pytest.raises(InputError, match="acts on the angle between two islands"):
        scenario.steady(38)
    flat = scenario.changed({"start": "steady", "duration": 1}).simulate()
    assert abs(flat.trace["line:pcc.p_w"] - 30e3).max() < 5


@pytest.mark.slow
def test_both_transports_give_the_same_bits_and_the_report_knows_a_waiting_close(simulate):
    events = [event(0.1, "open_line", line="pcc"), event(0.2, "close_line", line="pcc")]
    changes = {"start": "steady", "duration": 1, "timeout": 60, "events": events, "expect": []}
    sync = {"grid.lines.pcc.sync": {"angle": "0.01 deg", "wait": 0.5}}
    scenario = Scenario("islanding").changed(changes | sync)
    memory, mqtt = (simulate(scenario, transport=kind) for kind in ("memory", "mqtt"))
    assert (memory.folder / "trace.csv").read_bytes() == (mqtt.folder / "trace.csv").read_bytes()
    assert [one["do"] for one in switchings(mqtt)] == ["open_line", "close_waiting", "close_refused"]
    assert read_view(mqtt.folder).held[Condition("switched", "pcc out of service")] == [0.1]
