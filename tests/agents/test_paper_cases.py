"""The paper's four cases, against an independent phasor power flow (data/settled.csv) and its tables."""

import csv

import numpy as np
import pytest

from gridchorus import InputError
from grids import case
from support import ROOT, at, during, event, table

CASES = ["case1", "case2", "case3", "case4"]
with (ROOT / "tests/data/settled.csv").open() as file:
    SETTLED = list(csv.DictReader(file))


@pytest.fixture(scope="module")
def runs(simulate):
    return {name: simulate(case(name)) for name in CASES}


def assert_settles(run, name):
    rows = [row for row in SETTLED if row["scenario"] == name]
    assert len(rows) == 12
    for key in ("v_v", "p_w", "q_var"):
        print(key, max(abs(at(run, f"{r['cig']}.{key}", float(r["time_s"])) - float(r[key])) for r in rows))
    for row in rows:
        time_s, cig = float(row["time_s"]), row["cig"]
        assert at(run, f"{cig}.f_hz", time_s) == pytest.approx(50, abs=5e-3)
        for key, tolerance in (("v_v", 0.6), ("p_w", 150), ("q_var", 150)):
            assert at(run, f"{cig}.{key}", time_s) == pytest.approx(float(row[key]), abs=tolerance), row
    assert table(run, "v_v").max() < 440


@pytest.mark.parametrize("name", CASES)
def test_case_settles_to_the_reference(runs, name):
    assert_settles(runs[name], name)


@pytest.mark.parametrize("name", CASES[:3])
def test_resilient_settles_to_the_same_values(simulate, name):
    assert_settles(simulate(case(name, "resilient")), name)


def test_cases_rank_as_in_the_papers_second_table(runs):
    def found(metric):
        return [during(runs[name], metric, 34.9)[0] for name in CASES]

    assert found("p_sharing_error") == pytest.approx([0, 0.42, 1.20, 0], abs=0.01)
    assert found("q_sharing_error") == pytest.approx([0, 0.71, 1.54, 3.09], abs=0.01)
    assert found("voltage_spread") == pytest.approx([16.9, 10.1, 0, 0], abs=0.1)


@pytest.mark.parametrize(
    ("name", "key"),
    [("case2", "p_w"), ("case2", "q_var"), ("case3", "p_w"), ("case3", "q_var"), ("case4", "q_var")],
)
def test_the_nearest_cig_reacts_most(runs, name, key):
    before, between, after = table(runs[name], key)[[1396, 1996, 2396]]
    assert abs(between - before).argmax() == 0
    assert abs(after - between).argmax() == 2


def test_cases_1_to_3_agree_until_individual_control_starts(runs):
    for name in ("case2", "case3"):
        assert np.array_equal(table(runs[name], "p_w")[:801], table(runs["case1"], "p_w")[:801])


def test_summary_has_the_settled_intervals(runs):
    rows = runs["case2"].summary["metrics"]["intervals"]
    assert [(row["from_s"], row["to_s"]) for row in rows] == [(0, 5), (5, 20), (20, 35), (35, 50), (50, 60)]
    assert [row["settled"] for row in rows[:4]] == [False, True, True, True]
    assert rows[2]["voltage_spread"] == pytest.approx(404.33 - 394.23, abs=0.1)
    assert rows[2]["p_sharing_error"] == pytest.approx((30008 - 19907) / 24235, abs=0.005)


def test_time_above_rating_is_counted(runs):
    run = runs["case3"]
    power, volts = np.hypot(run.trace["cig3.p_w"], run.trace["cig3.q_var"]), run.trace["cig3.v_v"]
    over = (power > 45000 * np.minimum(volts / 400, 1)).sum() * 0.025  # its power or its current
    assert over > 20
    assert run.summary["metrics"]["cigs"]["cig3"]["above_rating_s"] == pytest.approx(over)
    assert run.summary["metrics"]["cigs"]["cig2"]["above_rating_s"] == 0


def test_one_late_round_biases_the_papers_estimator_for_good(simulate):
    run = simulate(case(duration=30, communication__delay=0.025))
    assert during(run, "mean_voltage", 29).min() > 500


def test_pfqv_holds_a_tripped_neighbour_and_steady_does_not_hide_it(simulate):
    """The case in docs/laws.md."""
    tripped = case("case4", duration=30, events=[event(15, "trip_cig", cig="cig4")])
    assert simulate(tripped).metrics["frequency_error"][-1] == pytest.approx(0.085, abs=1e-3)
    with pytest.raises(InputError, match="holds the last message of cig4"):
        tripped.steady()
