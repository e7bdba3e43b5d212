"""A change that has no effect, or reaches only a part, is told."""

import warnings
from random import Random

import numpy as np
import pytest

import gridchorus
from gridchorus._scenario import Source

RING = [["cig1", "cig2"], ["cig2", "cig3"], ["cig3", "cig4"], ["cig4", "cig1"]]
AT_ZERO = {"at": 0, "do": "set_load", "load": "load1", "r": 4, "x": 1}
RETUNED = {"at": 0, "do": "set_control", "agent": "cig2", "settings": {"frequency": {"coupling": 2}}}
DVOC = {"cig_defaults": {"primary": {"kind": "dvoc", "droop": 1e-4}}}
PLAYED = {"profiles": [{"file": "p.csv", "column": "p", "load": "load1", "key": "p"}]}
BY_POWER = {"grid": {"loads": {"load1": {"p": 3e4, "q": 1.1e4}}}}


def notes(base, *changes):
    noted = []
    Source.from_data({"extends": "case1", "expect": []} | base, "test").with_options(changes).resolve(noted)
    return noted


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_text("time_s,p\n0,20000\n60,30000\n")


@pytest.mark.parametrize(
    ("base", "changes", "told"),
    [
        ({}, ["cig_defaults.voltage_loop.kp=0.2"], "does not reach cig3, cig4, whose own setting"),
        ({}, ["Cig_Defaults.Voltage_Loop.KP=0.1"], "does not reach cig3, cig4"),
        ({}, ["cig_defaults={rating: 5e4, current_loop: {kp: 9}}"], "current_loop.kp: it does not reach"),
        (
            {},
            ["cig_defaults.bus=bus1"],
            "no effect, since every CIG has its own setting; change cigs.cig1.bus",
        ),
        ({}, ["cig_defaults.control.frequency.pinning=null"], "does not reach cig1,"),
        ({}, ["seed=2", "seed=3"], "--set seed=2: it has no effect, since another change"),
        ({}, ["grid.loads.load1.r=2", "grid.loads.load1={p: 1e4}"], "load1.r=2: it has no effect"),
        ({}, ["cig_defaults.rating=5e4", "cig_defaults.rating=6e4"], "=5e4: it has no effect, since another"),
        ({}, ["grid.loads={}"], "no effect, since mappings merge"),
        ({"events": [RETUNED]}, ["cigs.cig2.control.frequency.coupling=3"], "no effect, since an event"),
        ({"events": [RETUNED]}, ["cig_defaults.control.frequency.coupling=3"], "does not reach cig2, where"),
        ({"duration": 10}, ["events.0.r=2"], "no effect, since that event comes after the last tick"),
        ({"events": [AT_ZERO]}, ["grid.loads.load1.r=2"], "no effect, since a profile or an event at time 0"),
        (PLAYED | BY_POWER, ["grid.loads.load1.p=12345.6"], "no effect, since a profile"),
        (
            {"events": [{"at": 0, "do": "load_on", "load": "load1"}]},
            ["grid.loads.load1.on=false"],
            "no effect",
        ),
        (
            {"communication": {"per_link": [{"link": link, "loss": 0.1} for link in RING]}},
            ["communication.loss=0.3"],
            "no effect, since per_link",
        ),
        (
            {"communication": {"per_link": [{"link": RING[0], "loss": 0.1}]}},
            ["communication.loss=0.1"],
            "does not reach the links from cig1 to cig2, cig2 to cig1,",
        ),
        ({"events": [{"at": 0, "do": "set_link", "delay": 0.1}]}, ["communication.delay=0"], "no effect"),
        ({"extends": "pogaku"}, ["communication.delay=1"], "no effect, since there are no links"),
        ({"extends": "pogaku"} | DVOC, ["cigs.cig1.control.p_droop=2e-4"], "no effect, since `primary`"),
    ],
)
def test_an_overridden_change_is_told(base, changes, told):
    (note,) = notes(base, *changes)
    assert told in note


@pytest.mark.parametrize(
    ("base", "changes"),
    [
        ({}, ["seed=1", "cig_defaults.rating=45 kVA", "communication.loss=0", "record=null"]),
        ({}, ["cig_defaults.rating=5e4", "cigs.cig2.rating=6e4"]),
        ({}, ["events=[]", "events.0={at: 1, do: load_off, load: load1}", "grid.loads.load2=null"]),
        (
            {"extends": "pogaku"},
            ["communication.links=[[cig1, cig2], {from: cig3, to: cig2}]", "communication.links.1.to=cig1"],
        ),
        ({}, ["cig_defaults.control.law=resilient", "cig_defaults.control.individual_voltage=null"]),
        ({}, ["measures.m={metric: mean_voltage, as: settling_time, within: 1, target: final}"]),
        ({"duration": 10}, ["events.0.at=40"]),
        ({"events": [AT_ZERO | {"for": 5}]}, ["grid.loads.load1.r=2"]),
        ({"events": [AT_ZERO | {"at": 0.001}]}, ["grid.loads.load1.r=2"]),
        (PLAYED | BY_POWER, ["grid.loads.load1.q=0", "grid.loads.load1.bus=bus2"]),
        ({"events": [{"at": 0, "for": 1, "do": "set_link", "delay": 0.1}]}, ["communication.delay=0.1"]),
        ({"extends": "pogaku"}, ["cig_defaults.primary={kind: dvoc}", "cigs.cig1.control.p_droop=2e-4"]),
    ],
)
def test_a_change_that_acts_or_repeats_the_present_value_is_not(base, changes):
    assert notes(base, *changes) == []


def test_the_defaults_of_a_stored_scenario_have_no_effect(tmp_path):
    (tmp_path / "scenario.yaml").write_text(gridchorus.Scenario("case1").to_yaml(), encoding="utf-8")
    stored = gridchorus.Scenario(tmp_path / "scenario.yaml")
    with pytest.warns(UserWarning, match="cig_defaults.control.law: it has no effect"):
        changed = stored.changed({"cig_defaults.control.law": "resilient"})
    assert changed.to_yaml() == stored.to_yaml()
    with warnings.catch_warnings(action="error"):  # it is told once, and a later call may override
        changed.changed({"seed": 2}).changed({"seed": 3})


@pytest.mark.parametrize("seed", range(10))
def test_no_effect_is_said_exactly_where_the_trace_stays(seed):
    rng = Random(seed)
    links = [{"link": link, "delay": 0} for link in rng.sample(RING, rng.choice([0, 3, 4]))]
    event = rng.choice([AT_ZERO, {"at": 0, "do": "set_link", "delay": 0}])
    event = event | rng.choice([{}, {}, {"for": 0.1}, {"at": 0.2}])
    own = {f"cig{n}": {"filter": {"r": 0.1}} for n in range(1, rng.choice([4, 5]))}
    written = {"duration": 0.4, "events": [event], "communication": {"per_link": links}, "cigs": own}
    scenario = gridchorus.Scenario({"extends": "case1"} | written | BY_POWER | rng.choice([{}, PLAYED]))
    before = [*scenario.simulate().trace.values()]
    for change in ({"grid.loads.load1.p": 9e3}, {"communication.delay": 0.1}, {"cig_defaults.filter.r": 0.3}):
        with warnings.catch_warnings(record=True, action="always") as told:
            changed = scenario.changed(change)
        same = np.allclose([*changed.simulate().trace.values()], before, 1e-9, 1e-7, equal_nan=True)
        assert same == any("has no effect" in str(one.message) for one in told), change
