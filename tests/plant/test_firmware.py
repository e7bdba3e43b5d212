"""Protection, synchronising and joining, each by itself, and what is measured between ticks."""

import cmath
import functools
import math
from dataclasses import replace

import numpy as np
import pytest

from gridchorus import Scenario
from gridchorus._running.plan import make_plan
from gridchorus._running.stepped import simulate as simulate_spec
from gridchorus_plant.devices.base import Nominal
from gridchorus_plant.devices.firmware import Synchroniser
from gridchorus_plant.plant import Plant
from gridchorus_wire.events import event_from_data
from grids import case
from support import event

STEP = 250e-6
NOMINAL = Nominal(frequency=50, voltage=400)
FAULT = {
    "start": "steady",
    "duration": 2,
    "grid.loads.fault": {"bus": "bus2", "r": 0.05, "on": False},
    "cig_defaults.limits.current": 1.5,
    "events": [event(1, "load_on", load="fault"), event(1.1, "load_off", load="fault")],
}


def waves(run):
    lines = (run.folder / "waveforms.csv").read_text().splitlines()
    return dict(zip(lines[0].split(","), np.loadtxt(lines[1:], delimiter=",").T, strict=True))


def trips(run):
    return [(entry["at"], entry["reason"]) for entry in run.summary["events"] if entry["do"] == "tripped"]


@pytest.fixture(scope="module")
def unprotected(simulate):
    """Gives the scenario in which load1 steps to a resistance, and its waveforms."""

    @functools.cache
    def run(r):
        free = case(
            law="resilient", duration=15, events=[event(14, "set_load", load="load1", r=r, x=r * 2 / 3)]
        )
        return free, waves(simulate(free.changed({"record.every": STEP})))

    return run


@pytest.mark.parametrize(
    ("key", "level", "column", "nominal"),
    [
        ("over_voltage", 1.01, "v_v", 400),
        ("under_voltage", 0.99, "v_v", 400),
        ("over_frequency", 1.0002, "f_hz", 50),
        ("under_frequency", 0.99996, "f_hz", 50),
    ],
)
@pytest.mark.slow
def test_a_trip_comes_after_its_delay(simulate, unprotected, key, level, column, nominal):
    free, seen = unprotected(2.4 if key in ("under_voltage", "over_frequency") else 4)
    outside = (seen[f"cig1.{column}"] - level * nominal) * (level - 1) > 0
    if key == "under_voltage":
        outside &= np.logical_or.accumulate(
            np.convolve(~outside, np.ones(400))[: len(outside)] == 400
        )  # armed
    first = np.flatnonzero(np.convolve(outside, np.ones(801))[: len(outside)] == 801)[0]
    run = simulate(free.changed({f"cigs.cig1.limits.{key}": [{"level": level, "delay": 0.2}]}))
    assert trips(run) == [(seen["time_s"][first], key.replace("_", "-"))]
    assert run.trace["cig1.p_w"][-1] == 0


@pytest.mark.parametrize("period", [0.005, 0.025, 0.1])
def test_a_fast_stage_trips_on_time_whatever_the_period(simulate, period):
    changes = {f"cig_defaults.control.{stage}.coupling": 1 for stage in ("frequency", "voltage")}
    changes |= {
        "cigs.cig2.limits.under_voltage": [{"level": 0.7, "delay": 0.02}],
        "communication.period": period,
    }
    ((time, reason),) = trips(simulate(case("case4").changed(FAULT | changes)))
    assert (time, reason) == (pytest.approx(1.021, abs=1e-3), "under-voltage")


def test_a_dip_shorter_than_the_delay_starts_the_count_afresh(simulate):
    dips = [
        event(t + late, do, load="fault")
        for t in (0.5, 1.5)
        for late, do in ((0, "load_on"), (0.05, "load_off"))
    ]
    stage = {"cigs.cig2.limits.under_voltage": [{"level": 0.5, "delay": 0.08}], "events": dips}
    assert trips(simulate(case("case4").changed(FAULT | stage))) == []


def test_peaks_come_from_every_step(simulate):
    scenario = case("case4").changed(FAULT)
    run = simulate(scenario.changed({"record": {"every": STEP, "from": 0.9}}))
    seen, peak = waves(run), run.summary["metrics"]["cigs"]["cig2"]
    assert run.trace["cig2.v_v"].max() < 480 < 750 < peak["peak_v"] == seen["cig2.v_v"].max()
    assert peak["peak_loading"] == pytest.approx(np.hypot(seen["cig2.p_w"], seen["cig2.q_var"]).max() / 45000)


def test_waveforms_agree_with_the_trace_and_leave_it_alone(simulate):
    scenario = case("case4", duration=2, events=[])
    run = simulate(scenario.changed({"record": {"every": 1e-3, "from": 0.9, "to": 1.3}}))
    assert (run.folder / "trace.csv").read_bytes() == (simulate(scenario).folder / "trace.csv").read_bytes()
    seen = waves(run)
    assert seen["time_s"] == pytest.approx(np.linspace(0.9, 1.3, 401))
    for column in ("cig1.v_v", "cig2.f_hz", "cig3.p_w", "cig4.q_var"):
        assert np.array_equal(seen[column][::25], run.trace[column][36:53])
    power = np.hypot(seen["cig1.p_w"], seen["cig1.q_var"])
    assert power == pytest.approx(math.sqrt(3) * seen["cig1.v_v"] * seen["cig1.i_a"])
    buses = np.array([values[::25] for name, values in seen.items() if name.startswith("bus:")])
    assert np.array_equal(buses.min(axis=0), run.trace["bus_min_v"][36:53])
    assert np.array_equal(buses.max(axis=0), run.trace["bus_max_v"][36:53])


def test_a_bus_that_no_cig_feeds_is_not_the_lowest(simulate):
    spur = {"from": "bus4", "to": "far", "r": 0.1, "closed": False}
    events = [event(0.5, "close_line", line="spur")]
    run = simulate(case(start="steady", duration=1, events=events, grid__lines__spur=spur))
    assert run.trace["bus_min_v"].min() > 380


@pytest.mark.parametrize(("slip", "angle"), [(0, 3), (3, -2), (-5, 0.5)])
@pytest.mark.parametrize("period", [0.005, 0.1])
def test_the_synchroniser_closes_in_step_with_the_bus(slip, angle, period):
    """On an ideal inverter, which follows its setpoints at once."""
    synchroniser, omega, v = Synchroniser(NOMINAL, period), NOMINAL.omega, 0.0
    for _ in range(round(2 / period)):
        omega, v, close = synchroniser.steer(cmath.rect(390, angle), v, omega, v)
        if close:
            break
        angle += (NOMINAL.omega + slip - omega) * period
    assert close
    assert abs(math.remainder(angle, math.tau)) < math.radians(0.1)
    assert (omega, v) == pytest.approx((NOMINAL.omega + slip, 390))


def test_the_synchroniser_closes_onto_a_dead_bus_at_once():
    assert Synchroniser(NOMINAL, 0.025).steer(5j, 0, NOMINAL.omega, 0) == (NOMINAL.omega, 0, True)


def test_a_cig_that_joins_gets_a_fresh_law_and_the_voltage_that_it_closed_at():
    plant = Plant(make_plan(case(start="steady", events=[], cigs__cig4__connected=False)._spec).plant)
    plant.inject(event_from_data(event(0, "trip_cig", cig="cig3")))
    for name in ("cig3", "cig4"):
        plant.inject(event_from_data(event(0, "connect_cig", cig=name)))
    while (opening := plant.open_tick()).absent:
        assert plant.time < 2
        plant.advance()
    assert opening.epochs == {"cig1": 0, "cig2": 0, "cig3": 1, "cig4": 0}
    last = opening.measurements[plant.log[-1]["cig"]]
    assert (plant.log[-1]["do"], last.held.v) == ("synchronised", pytest.approx(last.v, rel=1e-3))


def test_the_order_of_the_cigs_does_not_decide_which_reconnects_first():
    trips = [event(2, "trip_cig", cig=f"cig{n}") | {"for": 0.5} for n in (1, 2, 3, 4)]
    spec = Scenario("case4").changed({"duration": 3, "events": trips, "expect": []})._spec
    listed, turned = (
        simulate_spec(replace(spec, cigs=dict(cigs))).data["events"]
        for cigs in (spec.cigs.items(), reversed(spec.cigs.items()))
    )
    assert listed == turned and listed[-1]["do"] == "synchronised"
