"""Measures and frequency metrics, on signals with known answers."""

import math
import re

import numpy as np
import pytest
from signals import judged

from gridchorus import InputError, Scenario
from gridchorus._results import table, wording
from grids import case


def measured(v, **measure):
    return judged(v=v, measures={"m": {"metric": "mean_voltage"} | measure}).data["measures"]["m"]


def decay(time):
    """20 V from 2 s on, with a time constant of 0.5 s."""
    return 400 - 20 * np.exp(-(time - 2) / 0.5) * (time > 2 - 1e-9)


@pytest.mark.parametrize(
    ("measure", "answer"),
    [
        ({"as": "worst"}, 380),
        ({"as": "mean"}, 400 - 20 * 0.5 / 8),
        ({"as": "rms"}, 20 * math.sqrt(0.25 / 8)),
        ({"as": "iae"}, 20 * 0.5),
        ({"as": "iae", "target": "401 V"}, 20 * 0.5 + 8),
        ({"as": "itae"}, 20 * 0.5**2),
        ({"as": "itae", "metric": "mean_voltage_error"}, 0.05 * 0.5**2),
        ({"as": "settling_time", "within": "1 V"}, 0.5 * math.log(20)),
        ({"as": "settling_time", "within": "0.1 %", "metric": "voltage_error"}, 0.5 * math.log(50)),
        ({"as": "settling_time", "within": 25}, 0),
        ({"as": "overshoot"}, 0),
    ],
)
def test_a_decay(measure, answer):
    assert measured(decay, **measure, **{"from": 2}) == pytest.approx(answer, rel=1e-4)


@pytest.mark.parametrize("zeta", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("step", [-10, 30])
def test_the_overshoot_of_a_second_order_step(zeta, step):
    root = math.sqrt(1 - zeta**2)

    def response(t):
        return 390 + step * (1 - np.exp(-8 * zeta * t) * np.sin(8 * root * t + math.acos(zeta)) / root)

    assert measured(response, **{"as": "overshoot"}) == pytest.approx(
        math.exp(-math.pi * zeta / root), rel=1e-3
    )
    settling = {"as": "settling_time", "within": 0.02 * abs(step), "target": "final"}
    assert 2.5 / (8 * zeta) < measured(response, **settling) < 4.5 / (8 * zeta)


@pytest.mark.parametrize("v", [lambda t: 398, lambda t: 400 + 5 * np.sin(math.tau * t)])
def test_what_never_settles_has_no_settling_time_and_misses(v):
    """The sine is within the band at the very end."""
    measures = {"m": {"metric": "mean_voltage", "as": "settling_time", "within": 1}}
    run = judged(v=v, measures=measures, expect=[{"measure": "m", "max": "100 s"}])
    assert (run.data["measures"], run.passed) == ({"m": None}, False)
    assert wording.problems(run.summary) == ["m at most 100 s: it has no value in this run"]


def test_a_measure_is_bounded_in_its_own_unit():
    measures = {"m": {"metric": "voltage_error", "from": 2, "as": "settling_time", "within": "1 %"}}
    run = judged(
        v=decay, measures=measures, expect=[{"measure": "m", "max": x} for x in ("900 ms", "700 ms")]
    )
    assert [row["met"] for row in run.data["expectations"]] == [True, False]
    assert run.data["expectations"][1]["missed_by"] == pytest.approx(0.5 * math.log(5) - 0.7, rel=1e-4)


@pytest.mark.parametrize("period", [0.001, 0.025, 0.05 / 3, 0.05])
@pytest.mark.parametrize("window", [0.11, 0.5])
def test_rocof_does_not_depend_on_the_period(period, window, monkeypatch):
    monkeypatch.setattr(table, "_BLOCK_VALUES", 21 * 7)  # so that windows span blocks
    run = judged(2, period, f=lambda t: 50 - 0.8 * np.clip(t - 1, 0, 0.25), grid__rocof_window=window)
    worst = run.data["metrics"]["worst"]
    assert worst["rocof"] == pytest.approx(0.8 * min(0.25, window) / window)
    assert (worst["lowest_frequency"], worst["highest_frequency"]) == pytest.approx((49.8, 50))


@pytest.mark.parametrize(
    ("measure", "expect", "words"),
    [
        ({"as": "settling_time"}, [], "give `within`"),
        ({"as": "iae", "within": 1}, [], "only settling_time"),
        ({"as": "itea"}, [], "did you mean 'itae'"),
        ({"as": "settling_time", "within": "1 Hz"}, [], "wrong kind of unit"),
        ({"as": "mean", "metric": "volts", "within": 1}, [], "unknown value 'volts'"),
        ({"as": "mean", "from": 3, "to": 3}, [], "fewer than two ticks"),
        ({"as": "mean", "to": 61}, [], "the run ends at 60 s"),
        ({"as": "mean"}, [{"measure": "recover", "max": 1}], "did you mean 'recovery'"),
        ({"as": "mean"}, [{"measure": "recovery", "max": "1 s"}], "wrong kind of unit"),
        ({"as": "mean"}, [{"measure": "recovery", "from": 2, "max": 1}], "its own `from`"),
        ({"as": "mean"}, [{"max": 1}], "either `metric` or `measure`"),
        ({"as": "mean"}, [{"metric": "loading", "measure": "recovery", "max": 1}], "either `metric` or"),
    ],
)
def test_mistakes(measure, expect, words):
    with pytest.raises(InputError, match=re.escape(words)):
        case(measures={"recovery": {"metric": "mean_voltage"} | measure}, expect=expect)


def test_measures_are_written_back_and_dropped_with_the_time_that_they_need(tmp_path):
    measures = {
        "late": {"metric": "loading", "from": 35, "as": "overshoot", "target": "final"},
        "early": {"metric": "loading", "to": 2, "as": "rms", "target": "50 %"},
    }
    scenario = case(measures=measures, expect=[{"measure": "late", "max": "5 %"}])
    (tmp_path / "copy.yaml").write_text(scenario.to_yaml(), encoding="utf-8")
    assert Scenario(tmp_path / "copy.yaml")._spec == scenario._spec
    with pytest.warns(UserWarning, match="1 of the measures lie past 3 s"):
        assert list(scenario.changed({"duration": 3}).simulate().summary["measures"]) == ["early"]
