"""The studies, called from Python."""

import subprocess
import sys

import numpy as np
import pytest

from gridchorus import InputError
from gridchorus_agents.registry import find_law
from grids import case

LOAD = "grid.loads.load1.r"
STEADY = {"duration": 1, "events": [], "start": "steady"}


@pytest.mark.slow
def test_a_script_needs_no_guard_to_sweep(tmp_path):
    (tmp_path / "study.py").write_text(
        "import gridchorus, numpy\n"
        "print('begun')\n"
        "one = gridchorus.Scenario('case1').changed({'duration': 0.5, 'events': [], 'expect': []})\n"
        "found = one.sweep({'duration': numpy.array([0.25, 0.5])}, workers=1)\n"
        "same = found.rows[1]['loading'] == one.simulate().metrics['loading'][-1]\n"
        "print(found.rows[0]['duration'], same, '<img' in found._repr_html_())\n"
    )
    done = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert done.stdout == "begun\n0.25 True True\n", done.stderr


@pytest.mark.slow
def test_margin_finds_where_an_expectation_ends(tmp_path):
    scenario = case(**STEADY | {"duration": 0.1}, expect=[{"column": "load:load1.p_w", "max": "30 kW"}])
    found = scenario.margin({LOAD: (3, "5 ohm")}, points=2, out=tmp_path, workers=1)
    ((low, high),) = found.holds
    passed = [scenario.changed({LOAD: r}).simulate().passed for r in (low - found.resolution, low)]
    assert (passed, high) == ([False, True], 5) and "The expectations hold" in found._repr_html_()


@pytest.mark.slow
def test_tune_gives_changes_that_repeat_its_measures(tmp_path):
    scenario = case(**STEADY | {"duration": 0.1}, measures={"<p>": {"column": "cig1.p_w", "as": "mean"}})
    found = scenario.tune({LOAD: (np.float64(3), 5)}, "<p>", runs=2, out=tmp_path, workers=1)
    assert scenario.changed(found.best).simulate().summary["measures"] == found.measures
    assert "&lt;p&gt;" in found._repr_html_()


@pytest.mark.slow
def test_stress_gives_the_run_that_broke(tmp_path):
    faults = {"from": 0.25, "to": 0.5, "faults": ["kill_agent"], "at_most": 1}
    alive = [{"column": f"cig{n}.alive", "min": 1} for n in range(1, 5)]
    found = case(**STEADY, stress=faults, expect=alive).stress(runs=2, out=tmp_path, workers=1)
    assert not (found.passed or found.run.passed) and len(found.faults) == 1


@pytest.mark.slow
def test_noise_is_no_breach_of_locality(tmp_path):
    found = case(**STEADY, cig_defaults__noise={"v": "0.2 %"}).locality(out=tmp_path)
    assert found.passed and (tmp_path / "locality.json").exists(), found.to_dict()


def test_studies_refuse_what_they_cannot_do(tmp_path, monkeypatch):
    class Mine(find_law("paper")): ...

    monkeypatch.chdir(tmp_path)
    mine, plain = case(law=Mine), case()
    for call, said in (
        (lambda: mine.sweep({"seed": [1, 2]}), "writefile"),
        (lambda: plain.sweep({"cig_defaults.control.law": ["paper", Mine]}), "writefile"),
        (mine.locality, "writefile"),
        (mine.stress, "writefile"),
        (lambda: plain.sweep("seed=1,2"), "maps each key"),
        (lambda: plain.sweep({"seed": []}), "no values"),
        (lambda: plain.sweep({"seed": [1, 2]}, workers=0), "at least 1"),
        (lambda: plain.margin({LOAD: (1, 2, 3)}), "LOW:HIGH"),
        (lambda: plain.tune({LOAD: (1, 2)}, []), "nothing to minimise"),
    ):
        with pytest.raises(InputError, match=said):
            call()
    assert not list(tmp_path.iterdir())


def test_a_command_out_of_range_is_bad_input():
    sim = case("islanding", duration=0.2, events=[], measures=None).start()
    (name,) = sim._spec.agents
    with pytest.raises(InputError, match=f"{name} is given the command closed = 0.5"):
        sim.step({name: {"closed": 0.5}})
    assert sim.time == 0 and not sim.done
