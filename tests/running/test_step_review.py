"""A run says when its fixed step is the cause of a swing, and never blames the step for the grid's own."""

import re

import pytest

from docs import block, commands
from eventful_grids import pv_on_a_weak_spur
from gridchorus_agents import Setpoints
from grids import case
from support import cli, event

SHORT = {"duration": 8, "events": []}
DROOP = SHORT | {"cig_defaults.control.law": "droop"}
RELAY = {"cigs.cig2.limits.over_voltage": [{"level": "109.3 %", "delay": 0}]}


def on_the_step(run):
    return [note for note in run.summary["notes"] if "step" in note and "damp the grid's" not in note]


@pytest.mark.parametrize(
    ("name", "changes", "what"),
    [
        ("case4", SHORT | {"grid.step": "25 ms"}, "swing"),
        ("short_circuit", {"grid.step": "5 ms", "record": None, "duration": 2}, "diverge"),
        # The loop is stable without its agents at this step, and the default step is not always short enough.
        ("case4", SHORT | {"grid.step": "12.5 ms", "cig_defaults.control.voltage.coupling": 26}, "diverge"),
        ("case1", SHORT | {"cig_defaults.control.power_loop.kp": 0.3}, "swing"),
        # The default step overstates the peak after the load has gone, which is truly 108.7 %.
        ("case4", DROOP | RELAY | {"events": [event(1.2, "load_off", load="load1")]}, "trip"),
    ],
)
def test_the_step_is_named_as_the_cause_with_one_that_works(name, changes, what):
    scenario = case(name).changed(changes)
    (note,) = on_the_step(scenario.simulate())
    assert f"makes this run {what}, " in note
    remedies = re.findall(r"grid.step: (auto|[\d.]+ [mu]s)", note)
    assert len(remedies) == 2
    for step in remedies:
        run = scenario.changed({"grid.step": step}).simulate()
        assert run.status == "completed" and not on_the_step(run)
        assert abs(run.trace["cig1.v_v"][-1] - 400) < 25


@pytest.mark.parametrize("step", ["250 us", "5 ms"])
@pytest.mark.parametrize("droop", [9.4e-5, 2.2e-4, 4e-4])
def test_the_step_is_not_blamed_for_a_calm_run_or_for_a_real_instability(step, droop):
    changes = SHORT | {"grid.step": step, "cig_defaults.control.p_droop": droop}
    scenario = case("case4").changed(changes)
    assert scenario.modes().stable == (droop < 1e-4)
    assert not [note for note in on_the_step(scenario.simulate()) if "numerical" in note]


@pytest.mark.slow
def test_a_real_swing_that_the_step_brings_forward_is_not_put_down_to_the_step_alone(tmp_path):
    (note,) = on_the_step(pv_on_a_weak_spur(tmp_path).changed({"grid.step": "1 ms"}).simulate())
    assert "swing more than it should" in note


def test_a_swing_between_few_ticks_is_noted():
    changes = DROOP | {"grid.step": "25 ms", "communication.period": 10, "duration": 60}
    (note,) = on_the_step(case("case4").changed(changes).simulate())
    assert re.fullmatch(r"the step of 25 ms is too long, .* off by \d{3}%; grid.step: 5 ms is short .*", note)


def test_a_run_that_cannot_be_repeated_gets_a_warning_without_a_verdict():
    simulation = case("case4").changed(SHORT | {"grid.step": "25 ms"}).start()
    simulation.step({"cig1": Setpoints(omega=314.16, v=0)})
    while not simulation.done:
        simulation.step()
    (note,) = on_the_step(simulation.result())
    assert "too long to follow the grid" in note and "numerical" not in note


@pytest.mark.slow
def test_the_commands_say_so(tmp_path):
    options = "--set", "duration=8", "--set", "events=[]"
    said = cli("run", "case4", *options, "--set", "grid.step=25ms", "--transport", "memory", cwd=tmp_path)
    assert "the step of 25 ms makes this run swing" in said.stdout
    swept = cli("sweep", "case4", *options, "--vary", "grid.step=25ms,auto", "--workers", "1", cwd=tmp_path)
    assert "the step of 25 ms makes this run swing" in swept.stdout + swept.stderr
    options += (
        "--set",
        "stress={from: 6, to: 7}",
        "--set",
        "expect=[{metric: voltage_error, from: 6, max: 0.5 %}]",
    )
    refused = cli("stress", "case4", *options, "--set", "grid.step=25ms", cwd=tmp_path, status=2)
    assert "the step of 25 ms makes this run swing" in refused.stderr


@pytest.mark.slow
def test_the_manuals_page(tmp_path):
    (command,) = commands(block("docs/step.md", "sh", "auto"))
    assert "the step" not in cli(*command, cwd=tmp_path).stdout
    assert on_the_step(case("case4", grid__step="25 ms").simulate()) == [
        block("docs/step.md", "text", "ms").strip()
    ]
