"""Agents that are not on a CIG, laws that send different fields, and the events that act on an agent."""

import re

import numpy as np
import pytest

from gridchorus import InputError, Scenario
from gridchorus._scenario import dump_spec
from gridchorus_plant.events import EVENT_TYPES
from support import at, event

LAWS = """
import functools
from dataclasses import dataclass
from typing import Annotated

from gridchorus_agents import Law, Primary, Quantity, Setpoints


class Follower(Law):
    fields, needs = ("omega",), ("shift",)

    @dataclass(frozen=True)
    class Settings:
        droop: float = 9.4e-5

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.shift = 0.0

    @classmethod
    def primary(cls, settings):
        return Primary.p_omega(droop=settings.droop, voltage_droop=1.3e-3, cutoff=31.41)

    def tell(self, now):
        return {"omega": now.omega}

    def act(self, now, inbox):
        for message in inbox:
            self.shift = message.values["shift"]
        return Setpoints(omega=self.site.omega + self.shift, v=self.site.voltage * min(now.time, 1))


class Centre(Law):
    fields, needs, records = ("shift",), ("omega",), ("shift", "rounds")

    @dataclass(frozen=True)
    class Settings:
        gain: float = 4.0
        offset: Annotated[float, Quantity("rad/s", minimum=-10)] = 0.0

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.shift = self.rounds = 0.0

    def tell(self, now):
        return {"shift": self.shift}

    def act(self, now, inbox):
        self.rounds += 1
        for message in inbox:
            error = self.site.omega + self.settings.offset - message.values["omega"]
            self.shift += self.settings.gain * self.site.period * error / len(inbox)
        return {}


class Copying(Centre):
    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.step = settings.gain * site.period


class Enclosing(Centre):
    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.step = lambda: settings.gain * self.site.period


class Caching(Centre):
    @functools.cached_property
    def step(self):
        return self.settings.gain * self.site.period


class Scaled(Centre):
    @classmethod
    def for_graph(cls, settings, lambda_2, lambda_n):
        return cls.Settings(settings.gain / lambda_n, settings.offset)


class Peeking(Centre):
    def tell(self, now):
        return {"shift": float(now.v < 300)}


class Commanding(Centre):
    def act(self, now, inbox):
        return {"closed": 1}


class Vague(Centre):
    needs = None


class Greedy(Centre):
    needs = ("omega", "v")
"""
CIGS = [f"cig{n}" for n in (1, 2, 3, 4)]


@pytest.fixture(scope="module")
def laws(tmp_path_factory):
    file = tmp_path_factory.mktemp("laws") / "laws.py"
    file.write_text(LAWS)
    return file


@pytest.fixture(scope="module")
def star(laws):
    return Scenario("case1").changed(
        {
            "duration": 8,
            "events": [],
            "grid.step": "1 ms",
            "cig_defaults.control.law": f"{laws}:Follower",
            "cig_defaults.control.droop": 9.4e-5,
            "agents.centre.control.law": f"{laws}:Centre",
            "communication.links": [["centre", cig] for cig in CIGS],
        }
    )


def set_control(time, agent="centre", lasting=None, **settings):
    return event(time, "set_control", agent=agent, settings=settings) | ({"for": lasting} if lasting else {})


def test_an_agent_with_no_device_restores_the_frequency_over_its_links(star):
    run = star.simulate()
    assert run.trace["cig3.f_hz"][-1] == pytest.approx(50, abs=1e-5)
    assert run.trace["centre.shift"][-1] == pytest.approx(9.4e-5 * run.trace["cig3.p_w"][-1], rel=1e-4)
    deaf = star.changed({"communication.loss": 1}).simulate()
    assert deaf.trace["cig3.f_hz"][-1] < 49.8


def test_set_control_changes_settings_and_keeps_the_state(star):
    run = star.changed(
        {"duration": 12, "events": [set_control(4, lasting=4, offset="628 mrad/s")]}
    ).simulate()
    assert [at(run, "cig1.f_hz", t) for t in (3.9, 7.9, 12)] == pytest.approx([50, 50.1, 50], abs=2e-4)
    assert (np.diff(run.trace["centre.rounds"][:-1]) == 1).all()


def test_a_paused_agent_returns_with_its_memory_and_a_killed_one_without(star):
    for action, rounds in (("pause_agent", 81), ("kill_agent", 1)):
        run = star.changed(
            {"duration": 4, "events": [event(2, action, agent="centre") | {"for": 1}]}
        ).simulate()
        assert at(run, "centre.rounds", 3) == rounds


@pytest.mark.slow
def test_both_transports_give_the_same_bits(star, simulate):
    events = [
        set_control(0.2, gain=2),
        event(0.3, "kill_agent", agent="centre") | {"for": 0.1},
        event(0.5, "pause_agent", cig="cig2") | {"for": 0.2},
        set_control(0.8, lasting=0.1, offset=1),
    ]
    scenario = star.changed({"duration": 1, "events": events, "timeout": 60, "communication.loss": 0.2})
    memory, mqtt = (simulate(scenario, transport=kind).folder for kind in ("memory", "mqtt"))
    for name in ("trace.csv", "links.csv"):
        assert (memory / name).read_bytes() == (mqtt / name).read_bytes()
    assert Scenario(mqtt / "scenario.yaml").simulate().trace["centre.shift"][-1] != 0


def test_it_reads_back_as_it_was_written(star, tmp_path):
    spec = star.changed({"events": [set_control(1, offset="1 krad/s")], "agents.centre.clock.every": 2})._spec
    (tmp_path / "again.yaml").write_text(dump_spec(spec))
    assert Scenario(tmp_path / "again.yaml")._spec == spec
    assert spec.events[0].settings == {"offset": 1000}


@pytest.mark.parametrize("law", ["paper", "resilient", "guarded"])
def test_a_shipped_law_follows_set_control_as_if_it_had_begun_so(law):
    base = Scenario("case2").changed({"duration": 8, "events": [], "cig_defaults.control.law": law})
    keys = {"average_voltage": {"period": 0.5, "ki": 30}, "frequency": {"coupling": 3}}
    changed = base.changed({"events": [set_control(0.025, cig, **keys) for cig in CIGS]})
    begun_so = base.changed({f"cig_defaults.control.{key}": value for key, value in keys.items()})
    a, b, c = (one.simulate().trace["cig2.p_w"][-1] for one in (changed, begun_so, base))
    assert a == pytest.approx(b, abs=1) and abs(a - c) > 20


@pytest.mark.parametrize(("key", "noted"), [("share", True), ("ki", False)])
def test_a_run_says_when_its_sharing_errors_keep_outdated_weights(key, noted):
    events = [set_control(0.05, "cig2", average_voltage={key: 2})]
    notes = Scenario("case1").changed({"duration": 0.1, "events": events}).simulate().summary["notes"]
    assert any("weights of cig2" in note for note in notes) == noted


@pytest.mark.parametrize(
    ("law", "events", "words"),
    [
        ("Copying", [set_control(0.1, gain=1)], "set_control would not reach `step`"),
        ("Copying", [set_control(0, gain=1) | {"for": 0.1}], "set_control would not reach `step`"),
        ("Enclosing", [set_control(0.1, gain=1)], "set_control would not reach `step`"),
        ("Caching", [set_control(0.1, gain=1)], "set_control would not reach `step`"),
        ("Peeking", [], "an agent with no device measures no `v`"),
        ("Commanding", [], "unknown command 'closed'"),
    ],
)
def test_a_law_that_would_go_wrong_quietly_fails_the_run(star, laws, law, events, words):
    changes = {"duration": 0.2, "events": events, "agents.centre.control.law": f"{laws}:{law}"}
    run = star.changed(changes).simulate()
    assert run.status == "failed" and f"agent centre: law {law}" in run.summary["message"]
    assert words in run.summary["message"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"agents.centre.load": "load9"}, "agents.centre.load: unknown load 'load9'"),
        ({"agents.centre.cig": "cig1"}, "a CIG has an agent already"),
        ({"agents.centre": {"load": "load1", "line": "line1"}}, "one device at most"),
        ({"agents.cig1.control.law": "LAWS:Centre"}, "a CIG has this name"),
        ({"agents.centre.clock.drift": "10 ppm"}, "only a CIG's oscillator drifts"),
        ({"agents.centre.control.law": "LAWS:Vague"}, "let the law of centre say what it `needs`"),
        ({"agents.centre.control.law": "LAWS:Greedy"}, "centre needs v, which cig1"),
        ({"cigs.cig1.control": {"law": "LAWS:Centre"}}, "a CIG's law must define primary"),
        ({"agents.centre.control.law": "LAWS:Scaled", "events": [set_control(1, gain=4)]}, "derives gain"),
        ({"events": [set_control(1, gian=1)]}, "unknown key 'gian'; did you mean 'gain'?"),
        ({"events": [set_control(1, offset="3 kW")]}, "settings.offset: 'kW' is the wrong kind of unit"),
        ({"events": [set_control(1)]}, "this sets nothing"),
        ({"events": [set_control(1, "center", gain=1)]}, "unknown agent 'center'; did you mean 'centre'?"),
        ({"events": [set_control(1, "cig1", droop=1e-4)]}, "would change the primary control"),
        ({"events": [event(1, "pause_agent")]}, "name one agent"),
        ({"events": [event(1, "tamper", sensor="centre", field="v", add=1)]}, "unknown reading 'v'"),
    ],
)
def test_mistakes(star, laws, changes, words):
    def placed(value):
        if isinstance(value, dict):
            return {key: placed(item) for key, item in value.items()}
        return value.replace("LAWS", str(laws)) if isinstance(value, str) else value

    with pytest.raises(InputError, match=re.escape(words)):
        star.changed(placed(changes))


def test_set_control_is_held_to_the_laws_own_checks():
    with pytest.raises(InputError, match="settings: no CIG is pinned"):
        Scenario("case1").changed({"events": [set_control(1, "cig1", frequency={"pinning": 0})]})


def test_a_live_set_control_takes_only_values_like_those_it_replaces(star):
    plant = star.start()._run.simulation.plant

    def inject(agent, **settings):
        return plant.inject(
            EVENT_TYPES["set_control"](at=0, do="set_control", agent=agent, settings=settings)
        )

    assert inject("centre", gain=2).settings == {"gain": 2}
    for agent, settings in (("centre", {"gain": "x"}), ("centre", {"gian": 1.0}), ("cig1", {"droop": 1.0})):
        with pytest.raises(ValueError, match=r"cannot be|unknown setting|only by the scenario"):
            inject(agent, **settings)
