"""`steady` and `start: steady`, against an independent power flow, hand calculation and runs."""

import csv
import json
import math
import shutil
from unittest.mock import Mock

import numpy as np
import pytest

from gridchorus import InputError, Scenario
from gridchorus._analysis import start, steady_state
from gridchorus._running.execute import execute
from gridchorus._scenario import Source
from support import ROOT, at, cli

CIGS = ["cig1", "cig2", "cig3", "cig4"]
CONTROL = "cig_defaults.control."
RESILIENT = {CONTROL + "law": "resilient"}
SPLIT = {"at": 6, "do": "partition", "groups": [["cig1", "cig2"]]}
OPEN = {"at": 6, "do": "open_line", "line": "line2"}
RESTART = {"at": 0.5, "for": 1, "do": "kill_agent", "cig": "cig2"}
TRIGGER = CONTROL + "individual_voltage.trigger.band"
with (ROOT / "tests/data/settled.csv").open() as stream:
    SETTLED = list(csv.DictReader(stream))


def simulate(name, changes, folder):
    spec = Source.read(name).changed(changes).resolve()
    return execute(spec, folder / "run", transport="memory")


def solve(name, time, changes=None):
    spec = Source.read(name).changed(changes or {}).resolve()
    return steady_state(spec, time)


def joined_at(time):
    link = {"at": time, "do": "add_link", "link": ["cig2", "cig3"]}
    return {"communication.links": [CIGS[:2], CIGS[2:]], "events": [link]}


def power_of(point, cig):
    return complex(point.cigs[cig].p, point.cigs[cig].q)


def running(point):
    names = [name for name, cig in point.cigs.items() if cig.v]
    assert names
    return names


@pytest.mark.parametrize(
    "moment", sorted({(row["scenario"], row["time_s"]) for row in SETTLED}), ids="@".join
)
def test_reproduces_the_independent_power_flow_to_its_last_digit(moment):
    point = solve(moment[0], float(moment[1]))
    for row in (row for row in SETTLED if (row["scenario"], row["time_s"]) == moment):
        power = power_of(point, row["cig"])
        assert point.cigs[row["cig"]].v == pytest.approx(float(row["v_v"]), abs=0.0051)
        assert (power.real, power.imag) == pytest.approx((float(row["p_w"]), float(row["q_var"])), abs=0.51)


def test_halfway_up_the_ramp_one_cig_feeds_one_load_as_by_hand():
    alone = {f"cigs.{name}": None for name in CIGS[1:]} | {"communication.links": [], "events": []}
    point = solve("case1", 1.5, alone | {"grid.lines": None, "grid.loads.load2": None})
    z = complex(3 + 0.03, 2 + 0.35e-3 * math.tau * 50)
    assert power_of(point, "cig1") == pytest.approx(10_000 * z / z.real)
    assert point.cigs["cig1"].v == pytest.approx(math.sqrt(10_000 / z.real) * abs(z))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("case1", {CONTROL + "average_voltage.start": 99, CONTROL + "frequency.start": 99}),
        ("case4", {CONTROL + "voltage.start": 99, CONTROL + "frequency.start": 99}),
        ("case4", {"communication.loss": 0.3, "communication.delay": 0.025}),
        ("case1", RESILIENT | {"events": [OPEN], "communication.delay": 0.05}),
        ("case1", RESILIENT | {"events": [OPEN, SPLIT]}),
        ("case1", RESILIENT | {"events": [{"at": 6, "do": "trip_cig", "cig": "cig2"}]}),
        ("case1", RESILIENT | {"communication.loss": 0.3, "cigs.cig2.control.average_voltage.share": 2}),
        ("case1", {"cigs.cig3.control.individual_voltage": {"start": 5, "p": {"ki": 500}, "q": {"ki": 500}}}),
    ],
    ids=["off-nominal", "droop", "lossy-pfqv", "linked-islands", "islands", "trip", "shares", "partly-exact"],
)
@pytest.mark.slow
def test_agrees_with_a_long_run(name, changes, tmp_path):
    changes = {"events": [], "expect": [], "duration": 45, "grid.step": 1e-3} | changes
    run, point = simulate(name, changes, tmp_path), solve(name, 45, changes)
    for cig in running(point):
        power = power_of(point, cig)
        assert at(run, f"{cig}.v_v", 45) == pytest.approx(point.cigs[cig].v, abs=0.3)
        assert at(run, f"{cig}.p_w", 45) == pytest.approx(power.real, abs=100)
        assert at(run, f"{cig}.q_var", 45) == pytest.approx(power.imag, abs=100)
        assert at(run, f"{cig}.f_hz", 45) == pytest.approx(point.cigs[cig].f, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("case1", {"events": [{"at": 6, "do": "kill_agent", "cig": "cig2"}]}, "agent of cig2 is dead"),
        ("case1", {"communication.delay": 0.025}, "late or lost"),
        ("case1", {"events": [SPLIT, {"at": 7, "do": "heal"}]}, "late or lost"),
        ("case1", joined_at(9), "cig1 and cig3 were not linked until 9 s"),
        ("case1", {"events": [SPLIT | {"at": 0, "for": 9}]}, "were not linked until 9 s"),
        ("case4", {"events": [SPLIT]}, "holds the last message"),
        ("case1", RESILIENT | {"events": [SPLIT]}, "cannot hear each other"),
        ("case3", {"cigs.cig2.control.individual_voltage.p.ki": 500}, "integrators with one aim"),
        ("case1", {"cigs.cig2.control.average_voltage.start": 9}, "integrators with one aim"),
        ("case3", {TRIGGER: 0.01}, "trigger of cig1 is armed"),
        ("case3", {"cig_defaults.limits.current": 1}, "cig3 would be at its current limit"),
        ("case1", {"cig_defaults.limits.over_voltage": [{"level": 1.015, "delay": 1}]}, "cig4 would trip"),
        ("case1", {"grid.loads": None, "events": [], CONTROL + "average_voltage.start": 40}, "finds none"),
        ("case4", {"events": [RESTART], CONTROL + "voltage.start": 40}, "law of cig2 keeps"),
    ],
)
@pytest.mark.slow
def test_says_why_it_cannot_know(name, changes, cause):
    with pytest.raises(InputError, match=cause):
        solve(name, 30, changes)


def test_parts_that_are_linked_before_their_integrators_start_share_as_one():
    assert solve("case1", 30, joined_at(1)).cigs["cig4"].p == pytest.approx(24201, abs=1)


def test_a_profile_gives_a_steady_start_a_past(tmp_path):
    (tmp_path / "load.csv").write_text("time,p\n0,37e3\n1,90e3\n2,37e3\n", encoding="utf-8")
    profile = {"file": str(tmp_path / "load.csv"), "column": "p", "load": "load1", "key": "p"}
    with pytest.raises(InputError, match="trigger of cig1 is armed"):
        solve("case3", 30, {"start": "steady", "events": [], "profiles": [profile], TRIGGER: 0.05})


def test_a_steady_start_is_solved_once_and_again_for_an_edited_law(tmp_path, monkeypatch):
    for name in ("dapi.py", "dapi.yaml"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    monkeypatch.setattr(start, "solve", solving := Mock(wraps=start.solve))
    scenario = Scenario(tmp_path / "dapi.yaml").changed({"start": "steady", "duration": 0.1, "events": []})
    before = scenario.simulate().trace["cig1.v_v"]
    assert solving.call_count == 1
    source = (tmp_path / "dapi.py").read_text(encoding="utf-8")
    (tmp_path / "dapi.py").write_text(source.replace("now.v -", "now.v + 10 -"), encoding="utf-8")
    after = scenario.simulate().trace["cig1.v_v"]
    assert np.ptp(after) < 1e-3 and after[0] == pytest.approx(before[0] - 10, abs=0.5)


def test_an_event_counts_from_its_own_time():
    before, after = (solve("case1", time).cigs["cig1"].p for time in (34.999, 35))
    assert (before, after) == pytest.approx((24201, 26380), abs=1)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("case1", RESILIENT | {"communication.delay": 1.5}),
        ("case1", {"communication.delay": 0.1, CONTROL + "average_voltage.kp": 50}),
        ("case2", RESILIENT | {"communication.delay": 0.2, "communication.loss": 0.3}),
        ("case3", {}),
        ("case3", RESILIENT | {"cigs.cig2.connected": False}),
        ("case4", {"communication.delay": 0.1}),
        ("case1", {"grid.lines.line2.closed": False}),
        ("case3", {TRIGGER: 0.05}),
    ],
)
@pytest.mark.slow
def test_a_steady_start_stays_flat_at_the_operating_point(name, changes, tmp_path):
    changes = {"start": "steady", "duration": 2, "events": [], "expect": []} | changes
    run, point = simulate(name, changes, tmp_path), solve(name, 2, changes)
    assert np.mean([point.cigs[cig].v for cig in running(point)]) == pytest.approx(400)
    for cig in running(point):
        assert run.trace[f"{cig}.v_v"] == pytest.approx(point.cigs[cig].v, abs=1e-3)
        assert run.trace[f"{cig}.p_w"] == pytest.approx(power_of(point, cig).real, abs=0.5)
        assert run.trace[f"{cig}.q_var"] == pytest.approx(power_of(point, cig).imag, abs=0.5)


@pytest.mark.slow
def test_a_steady_start_reaches_separate_processes_and_answers_a_load_step(tmp_path):
    step = {"at": 0.5, "do": "set_load", "load": "load1", "r": 2.4, "x": 1.6}
    scenario = Scenario("case3").changed({"start": "steady", "duration": 1, "events": [step], "expect": []})
    run = scenario.run(tmp_path / "run", transport="mqtt")
    assert at(run, "cig1.p_w", 0.45) == pytest.approx(30409, abs=1)
    assert at(run, "cig1.p_w", 1) > 32_000


def test_an_impossible_steady_start_leaves_no_folder(tmp_path):
    with pytest.raises(InputError, match=r"trigger of cig\d would engage; use start: dead"):
        Scenario("case3").changed({"start": "steady", TRIGGER: 0.01}).run(tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_json_is_alone_on_stdout():
    guarded = "cig_defaults.limits.over_voltage=[{level: 1.2, delay: 1}]"
    done = cli("steady", "case4", "--at", 34.9, "--json", "--set", guarded)
    found = json.loads(done.stdout)
    assert list(found) == ["cigs", "buses"] and list(found["cigs"]) == CIGS
    assert found["cigs"]["cig4"] == pytest.approx({"v_v": 400, "p_w": 24437, "q_var": -5759}, abs=0.51)
    assert "no protection has tripped" in done.stderr


@pytest.mark.parametrize("time", [-1, 61, math.nan])
def test_a_time_outside_the_run_is_refused(time):
    with pytest.raises(InputError, match="outside the run"):
        solve("case1", time)


def test_a_time_is_a_number():
    with pytest.raises(InputError, match="give a number of seconds"):
        solve("case1", "30 s")
