"""Stepping, learning and `stress` with agents that are not on a CIG."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

from gridchorus import InputError, Scenario
from gridchorus._studies.runner import Options
from gridchorus._studies.stress.study import stress
from gridchorus._studies.worker import perform
from gridchorus.rl import parallel_env
from gridchorus_agents import Law, Primary, Setpoints
from toy_former import W, resting, toys  # noqa: F401


class Centre(Law):
    """Has no device, and tells the voltage that is wanted."""

    fields, needs = ("wanted",), ()

    @dataclass(frozen=True)
    class Settings:
        wanted: float = 400.0

    def tell(self, now):
        return {"wanted": self.settings.wanted}

    def act(self, now, inbox):
        return {}


class Follower(Centre):
    """Holds the voltage that it hears, and 360 V in a round in which it hears none."""

    fields, needs = (), ("wanted",)

    @classmethod
    def primary(cls, settings):
        return Primary.p_omega(droop=1e-5, voltage_droop=1e-4, cutoff=30)

    def tell(self, now):
        return {}

    def act(self, now, inbox):
        return Setpoints(omega=self.site.omega, v=inbox[-1].values["wanted"] if inbox else 360)


class Silent(Centre):
    fields = ()

    def tell(self, now):
        return {}


@pytest.fixture
def central():
    return Scenario("case1").changed(
        {
            "duration": 1,
            "events": [],
            **{f"cigs.cig{n}": None for n in (2, 3, 4)},
            "cigs.cig1.control": {"law": f"{__name__}:Follower", "frequency": None},
            "agents.centre.control.law": f"{__name__}:Centre",
            "communication.links": [{"from": "centre", "to": "cig1"}],
        }
    )


def test_stepping_retunes_and_pauses_an_agent_with_no_device(central):
    sim = pickle.loads(pickle.dumps(central)).start()
    assert math.isnan(sim.measurements["centre"].v)
    sim.apply({"do": "set_control", "agent": "centre", "settings": {"wanted": 390}})
    sim.step({"centre": {}})
    assert sim.measurements["cig1"].held.v == 390
    sim.apply({"do": "pause_agent", "agent": "centre"})
    sim.step()
    assert sim.measurements["cig1"].held.v == 360
    with pytest.raises(InputError, match="centre has no device"):
        sim.step({"centre": Setpoints(omega=314)})


@pytest.mark.filterwarnings("error")
def test_an_agent_with_no_device_learns_with_an_empty_action(central):
    parallel_api_test(env := parallel_env(central, ticks=10))
    assert (env.observed["centre"], env.action_space("centre").shape) == (["running"], (0,))
    env.reset()
    seen, rewards, *_ = env.step({"centre": [], "cig1": np.zeros(4)})
    assert seen["cig1"][env.observed["cig1"].index("centre.wanted")] == 400
    assert rewards["centre"] == rewards["cig1"] < 0


def test_another_devices_command_is_stepped_and_shifted(toys):  # noqa: F811
    scenario = toys.changed({"agents.a": {"toy": "toy", "control": {"law": Silent}}})
    sim = scenario.start()
    while not sim.done:
        sim.step({"a": {"shift": math.tau * 0.1}})
    env = parallel_env(scenario, ticks=100)
    env.reset()
    seen = env.step({"a": [0.1 / scenario._spec.grid.bands.frequency]})[0]["a"]
    expected = (resting(8)[0] - W) / math.tau + 0.1
    assert (sim.measurements["a"].omega - W) / math.tau == pytest.approx(expected, abs=1e-3)
    assert seen[env.observed["a"].index("f")] == pytest.approx(expected, abs=1e-3)
    with pytest.raises(InputError, match="a dict of shift"):
        scenario.start().step({"a": {"shfit": 1}})


class Closing(Silent):
    def act(self, now, inbox):
        return {"closed": 1}


def test_actions_shed_a_load_and_hold_a_breaker_open_against_its_law():
    agents = {
        "mall": {"load": "load2", "control": {"law": Silent}},
        "tie": {"line": "line1", "control": {"law": Closing}},
    }
    scenario = Scenario("case4").changed({"duration": 1, "events": [], "agents": agents})
    env = parallel_env(scenario, ticks=10)
    env.reset()
    for mall, tie, served in ((1, 0, 1), (-0.25, -1, 0.75), (-0.25, -1, 0.75), (0, 0, 1)):
        seen = env.step({"mall": [mall], "tie": [tie]})[0]
        assert env._run.simulation.plant.ports["mall"].held_commands == {"served": served}
        assert seen["tie"][env.observed["tie"].index("closed")] == 1 + tie
    assert [event["do"] for event in env.result().summary["events"]] == ["open_line", "close_line"]


@pytest.mark.parametrize("kind", ["kill_agent", "pause_agent"])
def test_stress_finds_that_all_hangs_on_the_agent_with_no_device(central, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "gridchorus._studies.runner.LocalWorkers.results",
        lambda _, tasks: ((name, perform(task)) for name, task in tasks.items()),
    )
    block = {"from": 0.5, "to": 0.9, "faults": [kind]}
    expect = [{"metric": "mean_voltage", "from": 0.5, "min": 380}]
    found = stress(central.changed({"stress": block, "expect": expect})._spec, 5, Options(tmp_path))
    assert [(fault.kind, fault.where) for fault in found.found] == [(kind, ("centre",))]
    assert not found.run.passed
