"""Measures and expectations on columns of the trace, and ratios that were meant as percentages."""

import warnings

import numpy as np
import pytest
from scipy.integrate import trapezoid

from gridchorus import InputError, Scenario
from gridchorus._scenario.checks.expectations import trace_columns
from gridchorus._scenario.source import load_spec
from grids import case
from support import event

SHORT = {"duration": 2, "events": [], "start": "steady"}


def test_measures_of_columns_agree_with_numpy():
    measures = {
        "flow": {"column": "line:line1.p_w", "as": "mean", "from": 1},
        "dip": {"column": "cig1.v_v", "as": "worst"},
        "off": {"column": "cig1.v_estimate", "as": "rms", "target": 390},
    }
    expect = [{"measure": "flow", "min": "-1 MW"}, {"column": "cig1.f_hz", "max": "49000 mHz"}]
    step = {"events": [event(0.5, "load_off", load="load1")]}
    run = case(**SHORT | step, measures=measures, expect=expect).simulate()
    trace, time = run.trace, run.trace["time_s"]
    volts = trace["cig1.v_v"]
    assert run.summary["measures"] == pytest.approx(
        {
            "flow": trapezoid(trace["line:line1.p_w"][time >= 1], time[time >= 1]),
            "dip": volts[abs(volts - 400).argmax()],
            "off": np.sqrt(trapezoid((trace["cig1.v_estimate"] - 390) ** 2, time) / 2),
        }
    )
    met, missed = run.summary["expectations"]
    assert met["met"] and (missed["met"], missed["max"]) == (False, 49)
    assert missed["worst"] == trace["cig1.f_hz"].max()


@pytest.mark.parametrize("start", ["dead", "steady"])
def test_watching_devices_changes_nothing_that_they_do(start):
    generator = {"bus": "bus2", "rating": "10 kVA", "p": "8 kW"}
    changes = {"start": start, "grid.loads.load2.constant_power": 0.3, "grid.generators.pv": generator}
    plain = case(**SHORT | changes | {"events": [event(1, "set_load", load="load1", r=4, x=2)]})
    columns = ["load:load1.p_w", "load:load2.p_w", "line:line1.p_w", "pv.p_w"]
    watched = plain.changed({"expect": [{"column": column, "max": "1 MW"} for column in columns]})
    trace = watched.simulate().trace
    for column, values in plain.simulate().trace.items():
        assert trace[column] == pytest.approx(values, rel=1e-6, abs=1e-4, nan_ok=True), column
    if start == "steady":
        volts = watched.steady(at=0).buses["bus1"]
        assert trace["load:load1.p_w"][0] == pytest.approx((volts**2 / (3 - 2j)).real, rel=1e-3)


@pytest.mark.parametrize("name", ["case1", "cloudy", "islanding"])
def test_every_column_of_a_trace_may_be_named(name):
    scenario = case(name, duration=0.1, events=[], measures=None)
    assert scenario.simulate().trace.keys() <= set(trace_columns(scenario._spec))


def test_a_column_with_a_gap_does_not_pass():
    dead = {"events": [event(1, "kill_agent", cig="cig1", **{"for": 0.2})]}
    measures = {"m": {"column": "cig1.v_estimate", "as": "mean"}}
    expect = [{"column": "cig1.v_estimate", "min": 0}, {"measure": "m", "min": 0}]
    run = case(**SHORT | dead, measures=measures, expect=expect).simulate()
    assert [row["met"] for row in run.summary["expectations"]] == [False, False]
    with pytest.raises(AssertionError, match="no value at 1 s, as when its agent is off"):
        run.assert_passed()


@pytest.mark.parametrize(
    ("bound", "said"),
    [
        ({"column": "cig1.v_estimat", "max": 1}, "did you mean 'cig1.v_estimate'"),
        ({"column": "cig1.p_w", "max": "3 V"}, "wrong kind of unit"),
        ({"column": "loading", "max": 1}, "write metric: loading"),
        ({"column": "cig1.p_w", "metric": "loading", "max": 1}, "give either"),
    ],
)
def test_mistakes_in_a_column(bound, said):
    with pytest.raises(InputError, match=said):
        case(expect=[bound])


@pytest.mark.parametrize(
    ("change", "noted"),
    [
        ("expect=[{metric: p_sharing_error, max: 5}]", True),
        ("expect=[{metric: p_sharing_error, max: 1}]", True),
        ("expect=[{metric: p_sharing_error, max: 500 %}]", False),
        ("expect=[{metric: p_sharing_error, max: 0.05}]", False),
        ("expect=[{metric: loading, max: 90}]", True),
        ("expect=[{metric: loading, max: 1.2}]", False),
        ("expect=[{metric: voltage_spread, max: 5}]", False),
        ("measures={m: {metric: voltage_error, as: settling_time, within: 2}}", True),
        ("expect=[{measure: swing, max: 10}]", True),
        ("grid.bands.voltage=1", True),
        ("communication.loss=1", False),
    ],
)
def test_a_bare_percentage_gets_a_note(change, noted):
    load_spec("case1", ["measures.swing={column: cig1.p_w, as: overshoot}", change], notes := [])
    assert any("a bare number is a ratio" in note for note in notes) == noted


def test_no_shipped_scenario_has_that_note():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name in ("jamming", "bursty", "short_circuit"):
            Scenario(name)
