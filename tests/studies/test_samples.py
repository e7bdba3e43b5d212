"""Random samples in sweeps, and their statistics."""

import csv

import numpy as np
import pytest
from scipy import stats

from gridchorus import InputError
from gridchorus._scenario import Source
from gridchorus._studies.sweep.axes import read_axes
from gridchorus._studies.sweep.points import make_points
from gridchorus._studies.sweep.statistics import statistics
from support import cli

SHORT = ["duration=0.5", "events=[]", "expect=[]"]
DELAY, LOAD = "communication.delay", "grid.loads.load1.r"


def points(*vary, samples=None, changes=()):
    found, notes = make_points(
        Source.read("case1").with_options([*SHORT, *changes]), read_axes(vary), None, samples
    )
    return [point.values for point in found], notes


def read(file):
    with file.open() as stream:
        return list(csv.DictReader(stream))


def test_draws_follow_their_distributions_and_the_seed():
    vary = f"{LOAD}=normal(3 ohm, 200 mohm)", f"{DELAY}=uniform(0,100ms)"
    drawn, _ = points(*vary, samples=60)
    loads, delays = ([float(one[key]) for one in drawn] for key in (LOAD, DELAY))
    assert (
        stats.kstest(loads, "norm", (3, 0.2)).pvalue > 0.01 < stats.kstest(delays, "uniform", (0, 0.1)).pvalue
    )
    assert abs(np.corrcoef(loads, delays)[0, 1]) < 0.35
    assert points(*vary, samples=2)[0] == drawn[:2] != points(*vary, samples=2, changes=["seed=7"])[0]


def test_laws_meet_the_same_draws_and_each_sample_has_its_own_losses():
    drawn, _ = points(
        "cig_defaults.control.law=paper,resilient", "communication.loss=uniform(10%,30%)", samples=3
    )
    cases = [(one["communication.loss"], one["seed"]) for one in drawn]
    assert cases[:3] == cases[3:] and len({seed for _, seed in cases}) == 3


def test_a_draw_out_of_range_is_drawn_again_and_told():
    drawn, notes = points(f"{DELAY}=normal(10ms,50ms)", samples=12)
    again = sum(int(one["redraws"]) for one in drawn)
    assert again and min(float(one[DELAY]) for one in drawn) >= 0
    assert notes[0].startswith(f"{again} of {12 + again} draws were out of range") and "negative" in notes[0]


@pytest.mark.parametrize(
    ("vary", "samples", "said"),
    [
        (f"{DELAY}=normal(1,0.1)", None, "--samples"),
        (f"{DELAY}=0,1", 3, "--samples needs"),
        (f"{DELAY}=normal(30kW,3kW)", 3, "wrong kind of unit"),
        (f"{DELAY}=normal(30ms,3)", 3, "same kind of unit"),
        (f"{DELAY}=normal(30ms,0)", 3, "above zero"),
        (f"{DELAY}=uniform(2,1)", 3, "lower end first"),
        (f"{DELAY}=uniform(0,0,1)", 3, "point for decimals"),
        (f"{DELAY}=normall(1,1)", 3, "did you mean 'normal'"),
        (f"{DELAY}=0,uniform(0,1)", 3, "stands alone"),
        ("cig_defaults.noise.v=uniform(0,1%)", 3, "in SI units"),
        ("seed=uniform(1,3)", 3, "whole number"),
    ],
)
def test_mistakes_in_a_distribution(vary, samples, said):
    with pytest.raises(InputError, match=said):
        points(vary, samples=samples)


def summed_up(values):
    """NaN stands for a run that diverged."""
    rows = [
        {
            "status": "diverged" if np.isnan(x) else "completed",
            "passed": bool(x < 1),
            "x": float(np.nan_to_num(x)),
        }
        for x in values
    ]
    return statistics([({}, row) for row in rows], [])


@pytest.mark.parametrize("count", [2, 7, 30, 200])
def test_statistics_agree_with_scipy(count):
    values = np.random.default_rng(count).lognormal(size=count)
    passed, x = summed_up(values)
    exact = stats.binomtest(int((values < 1).sum()), count).proportion_ci()
    assert (passed["mean_low"], passed["mean_high"]) == pytest.approx(exact)
    assert (x["mean_low"], x["mean_high"]) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    for key, share in (("q05", 0.05), ("median", 0.5), ("q95", 0.95)):
        ends = stats.quantile_test(values, p=share).confidence_interval()
        assert [x[f"{key}_low"], x[f"{key}_high"]] == [None if np.isnan(end) else end for end in ends]
        assert x[key] == np.quantile(values, share)


def test_diverged_runs_stay_in_the_statistics():
    values = np.linspace(0.1, 0.9, 30)
    passed, x = summed_up([*values, *[np.nan] * 10])
    assert (passed["runs"], passed["mean"], passed["diverged"]) == (40, 0.75, 10)
    assert (x["values"], x["missing"], x["min"], x["note"]) == (
        30,
        10,
        0.1,
        "only 30 of 40 runs have a value",
    )
    for end, lost in enumerate((-9, 9)):
        widest = stats.quantile_test([*values, *[lost] * 10]).confidence_interval()[end]
        assert x[("median_low", "median_high")[end]] == widest


@pytest.mark.slow
def test_a_sweep_of_samples_resumes_with_its_draws(tmp_path):
    command = ["sweep", "case1", "--out", tmp_path, "--workers", 1, "--vary", f"{LOAD}=normal(3,0.2)"]
    command += [f"--set={change}" for change in SHORT] + ["--metric", "loading"]
    cli(*command, "--samples", 2)
    first = read(tmp_path / "results.csv")
    done = cli(*command, "--samples", 3)
    rows = read(tmp_path / "results.csv")
    assert "1 run to do, 2 already" in done.stderr and "95 % confidence" in done.stdout and rows[:2] == first
    loading = next(row for row in read(tmp_path / "statistics.csv") if row["quantity"] == "loading")
    assert float(loading["mean"]) == pytest.approx(np.mean([float(row["loading"]) for row in rows]))
    assert float(loading["std"]) > 0 and (tmp_path / "plot.png").exists()
