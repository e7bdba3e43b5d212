"""Attempts to get "passed", "in band" and "settled" for runs that do not deserve them."""

import csv
import math
from xml.etree import ElementTree

import numpy as np
import pytest
from signals import judged

from gridchorus._report.captions import verdict
from gridchorus._results.remarks import remarks
from gridchorus._results.settling import settling_time
from grids import case
from support import cli, event

SETTLING = {"m": {"metric": "mean_voltage", "as": "settling_time", "within": 1, "target": "final"}}
RESTLESS = {
    "a ramp": lambda t: 400 - 0.15 * t,
    "a ramp that never moves by the tolerance": lambda t: 400 + 0.02 * t,
    "a ramp after a step": lambda t: 400 + 20 * np.exp(-2 * t) - 0.05 * t,
    "a noisy ramp": lambda t: 400 + 0.1 * t + np.random.default_rng(1).normal(0, 0.03, len(t)),
    "a ramp under a ripple": lambda t: 400 + 0.2 * t + 0.4 * np.sin(15 * t),
    "a slow decay": lambda t: 400 + 20 * np.exp(-t / 60),
    "a runaway": lambda t: 400 + 1e-6 * np.exp(0.5 * t),
    "a growing swing": lambda t: 400 + 1e-4 * np.exp(0.3 * t) * np.sin(9 * t),
    "a slow swing at its peak": lambda t: 400 + 1.5 * np.cos(math.tau * t / 10),
}


@pytest.mark.parametrize("name", RESTLESS)
def test_what_is_still_on_its_way_has_not_settled(name):
    summary = judged(20, 0.025, v=RESTLESS[name], measures=SETTLING).summary
    assert (summary.measures["m"], summary.metrics.intervals[-1].settled) == (None, False)


def test_a_swing_that_grows_or_is_slow_has_no_settling_time():
    rng, time = np.random.default_rng(0), np.arange(721) * 0.025
    for _ in range(40):
        rate, omega, size, phase = rng.uniform([0.03, 0.7, 0.3, 0], [0.3, 30, 0.9, 6])
        swing, slow = size * np.sin(omega * time + phase), 20 * np.sin(2 * rate * time + phase)
        for error in (swing * np.exp(rate * (time - 18)), swing * time / 18, slow - slow[-1]):
            assert settling_time(time, 10 * np.exp(-2 * time) + error) is None


def test_decays_settle_with_or_without_noise():
    rng, time = np.random.default_rng(0), np.arange(801) * 0.025
    for _ in range(200):
        size, rate, omega = rng.uniform(2, 50), rng.uniform(0.6, 5), rng.choice([0, rng.uniform(1, 20)])
        error = size * np.exp(-rate * time) * np.cos(omega * time)
        found = settling_time(time, error + rng.normal(0, rng.choice([0, 0.05]), len(time)))
        assert found is not None and found <= math.log(size / 0.75) / rate


@pytest.mark.parametrize("at", [2.4, 3.2, 3.8])
def test_a_small_disturbance_within_the_tolerance_is_no_trend(at):
    time = np.arange(161) * 0.025
    error = 6 * np.exp(-2 * time) + 0.5 * np.exp(-0.2 * time) + 0.15 * (time > at) * np.exp(4 * (at - time))
    assert settling_time(time, error) == pytest.approx(1.15, abs=0.02)


def test_a_decay_and_small_noise_are_settled():
    noise = np.random.default_rng(2).normal(0, 0.02, 801)
    assert judged(20, 0.025, v=lambda t: 400 + 20 * np.exp(-t) + noise).summary.metrics.intervals[-1].settled


@pytest.mark.parametrize(
    ("signals", "words"),
    [
        ({"v": lambda t: 400 + 5 * t}, "the voltage was 450 V, outside its band of 360 to 440 V"),
        ({"v": lambda t: 400 + 60 * np.sin(math.tau * t)}, "outside its band of 360 to 440 V"),
        ({"f": lambda t: 50 - t}, "the frequency was 40 Hz"),
    ],
)
def test_ending_in_band_and_meeting_expectations_are_two_things(signals, words):
    bare = judged(period=0.025, **signals).summary
    assert not (bare.passed or bare.ended_in_band) and words in bare.out_of_band[0]
    lax = judged(period=0.025, expect=[{"metric": "loading", "max": 1}], **signals).summary
    assert lax.passed and not lax.ended_in_band
    assert (verdict(bare).tone, verdict(lax).tone) == ("bad", "mixed")


def test_a_dark_island_is_out_of_band_though_the_live_one_meets_the_expectation():
    events = [event(1, "open_line", line="line1"), event(1, "trip_cig", cig="cig1")]
    expect = [{"metric": "voltage_error", "from": 2, "max": "10 %"}]
    summary = case("case4", duration=3, events=events, expect=expect).simulate().summary
    assert (summary["passed"], summary["out_of_band"]) == (True, ["load1 had no supply"])


def test_test_asks_for_the_bands_where_extends_has_dropped_the_expectations(tmp_path):
    (tmp_path / "bare.yaml").write_text(
        "extends: lossy\nduration: 25\ncig_defaults: {control: {law: paper}}\n"
    )
    done = cli("test", "bare.yaml", "--junit", "out.xml", "--out", "runs", cwd=tmp_path, status=1)
    assert "outside its band of 360 to 440 V" in done.stdout and "0 of 0" not in done.stdout
    failure = ElementTree.parse(tmp_path / "out.xml").find("*/failure")
    (report,) = tmp_path.glob("runs/*/report.html")
    for text in (done.stderr, failure.text, report.read_text(encoding="utf-8")):
        assert "the expectations of lossy.yaml are left out" in text
    assert "left out" not in cli("check", "bare.yaml", "--set", "expect=[]", cwd=tmp_path).stdout


def test_a_run_too_short_for_its_expectations_does_not_pass_for_that():
    done = cli("test", "lossy", "--set", "duration=0.2", status=1)
    assert "none checked" in done.stdout and "lie past 0.2 s" in done.stderr


def test_an_expectation_that_cannot_fail_gets_a_note():
    run = case(duration=0.1, events=[], expect=[{"metric": "voltage_error", "min": 0}]).simulate()
    assert any("cannot fail" in note for note in run.summary["notes"])


def test_rated_current_counts_at_low_voltage():
    rating = case()._spec.cigs["cig1"].rating
    run = judged(2, 0.025, v=lambda t: 200, p=0.75 * rating, expect=[{"metric": "loading", "max": 1}])
    figures = run.summary.metrics.cigs["cig1"]
    assert (figures["above_rating_s"], figures["peak_current"]) == (2, pytest.approx(1.5))
    assert run.passed and {"current", "peak_current"} <= {note.kind for note in remarks(run)}


def test_the_current_is_that_of_the_waveforms():
    short = [event(0.1, "short_circuit", bus="bus1", r=0.5)]
    scenario = case("case4", "droop", duration=0.5, events=short, record={"every": 0.025})
    run, rating = scenario.simulate(), scenario._spec.cigs["cig1"].rating
    amperes = max(values[-1] for name, values in run.waveforms.items() if name.endswith(".i_a"))
    assert run.metrics["current"][-1] == pytest.approx(amperes / (rating / math.sqrt(3) / 400), rel=1e-3)


@pytest.mark.slow
def test_unlike_sharing_weights_are_named_and_sharing_by_rating_is_given(tmp_path):
    scenario = case("case4", "droop", duration=2, events=[], start="steady")
    (tmp_path / "s.yaml").write_text(scenario.to_yaml(), encoding="utf-8")
    droop = scenario._spec.cigs["cig1"].control.settings.p_droop
    key = "cigs.cig1.control.p_droop"
    for name, value in (("even", droop), ("double", droop / 2)):
        cli("run", "s.yaml", "--transport=memory", "--out", name, "--set", f"{key}={value}", cwd=tmp_path)
    shown = " ".join(cli("compare", "even", "double", cwd=tmp_path).stdout.split())
    # Powers of 2, 1, 1 and 1 spread by 1 about a mean of 1.25.
    assert "weigh sharing differently" in shown and "double 2 : 1 : 1 : 1 rating 80.00 %" in shown

    done = cli("sweep", "s.yaml", "--vary", f"{key}={droop},{droop / 2}", "--out", "sweep", cwd=tmp_path)
    assert "weigh sharing differently" in done.stderr
    with (tmp_path / "sweep/results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["p_weights"] for row in rows] == ["rating", "2 : 1 : 1 : 1"]
    assert [float(rows[1][k]) for k in ("p_sharing_error", "p_sharing_by_rating")] == pytest.approx(
        [0, 0.8], abs=1e-4
    )


def test_test_says_when_only_some_expectations_were_checked(tmp_path):
    expect = "expect: [{metric: loading, to: 0.1, max: 5}, {metric: loading, from: 9, max: 5}]"
    (tmp_path / "s.yaml").write_text(f"extends: case4\n{expect}")
    done = cli("test", "s.yaml", "--set", "duration=0.2", "--junit", "out.xml", cwd=tmp_path)
    assert "passed 1 of 1, others unchecked NO" in " ".join(done.stdout.split())
    caveats = ElementTree.parse(tmp_path / "out.xml").find("testcase").get("caveats")
    assert "ended out of band" in caveats and "lie past 0.2 s" in caveats
