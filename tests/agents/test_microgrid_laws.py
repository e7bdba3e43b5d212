"""The central controller, load shedding and the PV curves, against their closed forms."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from gridchorus import InputError, Scenario
from gridchorus_agents import Law
from support import at, event

RATING, PERIOD = 80e3, 0.025


@pytest.mark.parametrize("name", ["central", "central_death", "grid_loss", "diesel_pv"])
@pytest.mark.slow
def test_the_shipped_scenarios_meet_their_expectations(name):
    Scenario(name).simulate().assert_passed()


@pytest.mark.parametrize(("ticks", "stable"), [(14, True), (15, False)])
def test_the_centre_is_stable_up_to_its_delay_margin(ticks, stable):
    # The loop has both delays, a tick in the centre, and half a tick for holding.
    assert ((2 * ticks + 1.5) * PERIOD < math.pi / (2 * 2)) == stable
    assert Scenario("central").changed({"communication.delay": ticks * PERIOD}).modes().stable == stable


@pytest.mark.parametrize(("part", "stable"), [(0.99, True), (1.01, False)])
def test_the_centre_is_stable_up_to_the_gain_that_its_delay_allows(part, stable):
    ki = part * math.pi / (2 * (2 * 14 + 1.5) * PERIOD)
    changes = {"communication.delay": 14 * PERIOD, "agents.mgcc.control.frequency.ki": ki}
    assert Scenario("central").changed(changes).modes().stable == stable


@pytest.mark.slow
def test_both_transports_give_the_same_bits(simulate):
    agents = {
        "mgcc": {"control": {"law": "central"}},
        "dg": {"diesel": "dg", "control": {"law": "follower"}},
        "mall": {"load": "load1", "control": {"law": "shedding", "band": 0.1}},
    }
    changes = {f"agents.{name}": agent for name, agent in agents.items()}
    changes |= {
        "communication.links": [["mgcc", "dg"]],
        "duration": 4,
        "timeout": 60,
        "expect": [],
        "events": [],
    }
    memory, mqtt = (
        simulate(Scenario("diesel_pv").changed(changes), transport=kind) for kind in ("memory", "mqtt")
    )
    assert (memory.folder / "trace.csv").read_bytes() == (mqtt.folder / "trace.csv").read_bytes()
    assert mqtt.trace["dg.island"][-1] and mqtt.trace["dg.Omega"][-1]


def test_a_centre_that_restarts_takes_over_without_a_bump():
    away = event(1, "kill_agent", agent="mgcc") | {"for": 1}
    run = Scenario("central").changed({"start": "steady", "events": [away], "expect": []}).simulate()
    assert abs(run.trace["cig1.f_hz"] - 50).max() < 1e-6 and at(run, "mgcc.Omega", 3) > 1


def test_a_follower_that_is_gone_does_not_wind_the_centre_up():
    events = [event(1, "set_load", load="load2", p=20e3), event(1.1, "trip_cig", cig="cig4")]
    run = Scenario("central").changed({"start": "steady", "events": events, "expect": []}).simulate()
    assert run.trace["cig1.f_hz"][-1] == pytest.approx(50, abs=1e-4)


@pytest.fixture(scope="module")
def stiff():
    """A source that is so stiff that its bus has its voltage and frequency."""
    grid = {"frequency": 50, "voltage": 400, "sources": {"main": {"bus": "a", "r": 1e-6, "x": 1e-6}}}
    return Scenario({"format": 1, "duration": 3, "grid": grid, "communication": {"period": PERIOD}})


@pytest.mark.parametrize(
    ("frequency", "lasts", "shed"),
    [(49.51, 2, 0), (49.48, 2, 1), (49.42, 2, 2), (48, 2, 3), (48, 0.3, 1), (48, 0.1, 0)],
)
def test_loads_shed_in_their_order_and_for_good(stiff, frequency, lasts, shed):
    changes = {"events": [event(0.5, "set_source", source="main", frequency=frequency) | {"for": lasts}]}
    for n in (1, 2, 3):
        changes[f"grid.loads.l{n}"] = {"bus": "a", "p": 10e3}
        changes[f"agents.a{n}"] = {"load": f"l{n}", "control": {"law": "shedding", "priority": n}}
    trace = stiff.changed(changes).simulate().trace
    assert [trace[f"load:l{n}.p_w"][-1] < 1 for n in (1, 2, 3)] == [n <= shed for n in (1, 2, 3)]


def with_pv(stiff, control, **changes):
    pv = {"bus": "a", "rating": RATING, "p": 60e3}
    return stiff.changed(
        {"grid.generators.pv": pv, "agents.pv": {"generator": "pv", "control": control}} | changes
    )


@pytest.mark.parametrize(
    ("v", "f", "reserve", "p", "q"),
    [
        (1.0, 50.03, 0, 0.75, 0),
        (1.05, 50.536, 0, 0.55, -0.22),
        (0.95, 49.5, 0, 0.75, 0.22),
        (0.9, 49.714, 0.2, 0.7, 0.44),
        (1.1, 52.5, 0, 0, -0.44),
    ],
)
@pytest.mark.parametrize("start", ["dead", "steady"])
def test_pv_rests_on_its_curves(stiff, v, f, reserve, p, q, start):
    control = {"law": "grid_support", "response": 0.4, "reserve": reserve}
    source = {"grid.sources.main.voltage": 400 * v, "grid.sources.main.frequency": f, "start": start}
    trace = with_pv(stiff, control, **source).simulate().trace
    found = np.array([trace["pv.p_w"][-1], trace["pv.q_var"][-1]]) / RATING
    print(abs(found - (p, q)).max())
    assert found == pytest.approx((p, q), abs=1e-4)


def test_pv_makes_nine_tenths_of_a_change_in_its_response_time(stiff):
    events = [event(1, "set_source", source="main", voltage=420)]
    run = with_pv(stiff, {"law": "grid_support"}, events=events, duration=7, start="steady").simulate()
    assert at(run, "pv.q_var", 6.05) == pytest.approx(-0.9 * 0.22 * RATING, rel=0.003)


class Commands(Law):
    @dataclass(frozen=True)
    class Settings:
        q: float | None = None

    records = ("available",)

    def tell(self, now):
        return {}

    def act(self, now, inbox):
        self.available = now.readings["available"]
        return {"p_max": 50e3} | ({} if self.settings.q is None else {"q": self.settings.q})


@pytest.mark.parametrize(("asked", "p", "q"), [(None, 50e3, 5e3), (-10e3, 50e3, -10e3), (70e3, 38730, 70e3)])
def test_a_generator_obeys_its_agent_within_its_rating(stiff, asked, p, q):
    events = [event(1, "set_generator", generator="pv", p=70e3, q=5e3)]
    trace = with_pv(stiff, {"law": Commands, "q": asked}, events=events).simulate().trace
    assert [trace[f"pv.{key}"][-1] for key in ("available", "p_w", "q_var")] == pytest.approx(
        [70e3, p, q], abs=5
    )


@pytest.mark.parametrize(
    ("scenario", "changes", "message"),
    [
        ("grid_loss", {"agents.offices.control.priority": 0}, "priorities count from 1"),
        ("grid_loss", {"agents.offices.control.band": 49.5}, "how far below nominal"),
        ("diesel_pv", {"agents.pv.control.volt_var": [{"v": 1, "q": 0}] * 2}, "must rise"),
        ("central", {"cigs.cig1.control.law": "droop"}, "cannot understand each other"),
    ],
)
def test_mistakes_are_named(scenario, changes, message):
    with pytest.raises(InputError, match=message):
        Scenario(scenario).changed(changes)
