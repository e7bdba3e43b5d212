"""The reference laws against their closed forms, and every law by its name alone."""

import itertools
import math

import numpy as np
import pytest

import docs
from gridchorus import InputError, Scenario
from gridchorus_agents._robustness import robustness_caution
from grids import by_name, case
from support import at, cli, during, event, table

LIBRARY = ["dapi", "finite_time", "triggered", "wmsr", "leaky", "dispatch", "balancing"]
LAWS = [*LIBRARY, "droop", "pfqv", "paper", "resilient", "guarded"]
GRIDS = ["case1", *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(12) if seed != 3), 3]
ERRORS = {"frequency": "frequency_error", "voltage": "mean_voltage_error"}


def slip(run):
    """Δω of each CIG, as (tick, CIG)."""
    return math.tau * (table(run, "f_hz") - run.grid_frequency)


def play(scenario):
    run = scenario.simulate()
    assert run.status == "completed"
    run.grid_frequency = scenario._spec.grid.frequency
    return run


def loading(scenario, run):
    return table(run, "p_w")[-1] / [cig.rating for cig in scenario._spec.cigs.values()]


def assert_aims_met(scenario):
    run, control = play(scenario), next(iter(scenario._spec.cigs.values())).control
    aims, late = control.declared.aims(control.settings), 0.95 * scenario._spec.duration
    most = {"frequency": 0.015, "voltage": 0.002, "p_sharing": 0.02, "q_sharing": 0.15}
    for aim in aims:
        assert during(run, ERRORS.get(aim, f"{aim}_error"), late).max() < most[aim], aim
    assert during(run, "voltage_error", late).max() < 0.1


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.slow
def test_a_law_works_by_name_at_medium_voltage_with_unequal_ratings_and_a_slow_period(law):
    scenario = by_name(24, law, complete=law == "wmsr", duration=20, communication__period=0.05)
    assert scenario._spec.grid.voltage > 1000
    assert_aims_met(scenario)


@pytest.mark.soak
@pytest.mark.parametrize("period", [0.01, 0.1, 1])
@pytest.mark.parametrize("grid", ["case1", "cigre_lv", "baran_wu", "pogaku", "mesh", 0, 1, 2])
@pytest.mark.parametrize("law", LAWS)
def test_a_law_works_by_name_on_any_grid_at_any_period(law, grid, period):
    duration, complete = max(40, 400 * period), law == "wmsr" or grid == "pogaku"  # which has no links
    assert_aims_met(by_name(grid, law, complete=complete, duration=duration, communication__period=period))


@pytest.mark.parametrize("grid", GRIDS)
def test_dapi_restores_the_frequency_at_one_over_k_and_centres_the_voltages(grid):
    scenario = by_name(grid, "dapi", {"k": 1, "beta": 0.2}, duration=15)
    run = play(scenario)
    mean = slip(run).mean(axis=1)
    assert math.log(mean[200] / mean[240]) == pytest.approx(1, rel=0.1)
    assert table(run, "v_v")[-1].mean() == pytest.approx(scenario._spec.grid.voltage, rel=1e-5)
    assert np.ptp(loading(scenario, run)) < 1e-4


@pytest.mark.parametrize("grid", GRIDS)
def test_finite_time_ends_when_its_closed_form_says(grid):
    start = [
        event(6, "set_control", agent=name, settings={"g": 1}) for name in by_name(grid, "droop")._spec.cigs
    ]
    run = play(by_name(grid, "finite_time", {"c": 0.4, "g": 0}, duration=12, events=start))
    error = abs(slip(run)).max(axis=1)
    predicted = 2 * (math.sqrt(error[239]) - math.sqrt(2e-3)) / 0.4
    assert run.trace["time_s"][error > 2e-3][-1] - 6 == pytest.approx(predicted, rel=0.05)


@pytest.mark.parametrize("grid", GRIDS)
def test_triggered_rests_within_its_threshold_times_the_mean_degree_and_falls_silent(grid):
    scenario = by_name(grid, "triggered", {"threshold": 0.03, "heartbeat": 100, "silence": 500}, duration=12)
    run, spec = play(scenario), scenario._spec
    assert 1e-4 < abs(slip(run)[-1]).max() <= 0.03 * len(spec.communication.edges) / len(spec.cigs)
    assert run.summary["sent"]["messages"] < 0.1 * spec.ticks * len(spec.communication.edges)


@pytest.mark.parametrize("grid", ["case1", pytest.param("mesh", marks=pytest.mark.soak)])
@pytest.mark.parametrize("f", [0, 1])
def test_wmsr_discards_a_liar_that_plain_consensus_follows(grid, f):
    lie = event(3, "tamper", sender="cig2", field="Omega", add=1)
    run = play(by_name(grid, "wmsr", {"f": f}, complete=True, duration=12, events=[lie]))
    count = slip(run).shape[1]
    assert slip(run)[-1] == pytest.approx(0 if f else (count - 1) / count, abs=2e-3)


@pytest.mark.parametrize("grid", GRIDS)
def test_leaky_leaves_the_error_of_its_closed_form(grid):
    scenario = by_name(grid, "leaky", {"leak": 0.5, "p_droop": "0.2 %"}, duration=15)
    run = play(scenario)
    droop = 0.002 * scenario._spec.grid.omega * loading(scenario, run).mean()
    assert slip(run)[-1] == pytest.approx(-droop * 0.5 / 1.5, rel=2e-3)
    assert run.summary["sent"]["messages"] == 0


@pytest.mark.parametrize("grid", GRIDS)
def test_balancing_evens_out_charge_at_the_rate_of_its_closed_form(grid):
    scenario = by_name(grid, "balancing", {"beta": 1}, complete=True, duration=25)
    cigs, seconds = scenario._spec.cigs, 200
    batteries = {
        f"cigs.{name}.battery": {"capacity": cig.rating * seconds, "charge": 0.6 + 0.03 * n, "efficiency": 1}
        for n, (name, cig) in enumerate(cigs.items())
    }
    spread = np.ptp(table(play(scenario.changed(batteries)), "charge"), axis=1)
    # S β λ₂ / E, where λ₂ of a complete graph is the number of its nodes.
    assert math.log(spread[600] / spread[1000]) / 10 == pytest.approx(len(cigs) / seconds, rel=0.05)


@pytest.mark.parametrize("law", ["dapi", "dispatch"])
def test_a_silent_neighbour_is_dropped_and_a_restart_makes_no_bump(law):
    events = [event(6, "kill_agent", cig="cig2"), event(7, "start_agent", cig="cig2")]
    run = play(by_name("case1", law, duration=20, events=[*events, event(8, "trip_cig", cig="cig4")]))
    assert at(run, "cig2.p_w", 7.2) == pytest.approx(at(run, "cig2.p_w", 6.9), rel=0.01)
    assert run.metrics["frequency_error"][-1] < 1e-4 and run.metrics["p_sharing_error"][-1] < 0.005


@pytest.mark.parametrize("law", ["dapi", "leaky", "dispatch", "balancing", "guarded"])
@pytest.mark.slow
def test_a_smooth_law_is_stable_and_starts_steady(law):
    scenario = by_name("case1", law, duration=1, start="steady")
    assert scenario.modes().stable
    assert np.ptp(table(play(scenario), "p_w"), axis=0).max() < 0.5


@pytest.mark.parametrize(
    ("law", "reason"), [("finite_time", "chatters"), ("triggered", "switches"), ("wmsr", "robust")]
)
def test_steady_refuses_a_law_whose_rest_only_a_run_can_tell(law, reason):
    with pytest.raises(InputError, match=reason):
        by_name("case1", law, duration=5).steady()


@pytest.mark.soak
@pytest.mark.parametrize("law", LIBRARY)
def test_the_library_is_local(law, tmp_path):
    changes = ["--set", f"cig_defaults.control.law={law}", "--set", "duration=6"]
    cli("locality", "case1", *changes, "--out", tmp_path / "out")


def test_the_manuals_short_law_works_by_name(tmp_path):
    (tmp_path / "mine.py").write_text(docs.block("docs/tutorial.md", "python", "class Averaging"))
    run = play(by_name(24, f"{tmp_path}/mine.py:Averaging", duration=10))
    assert run.metrics["frequency_error"][-1] < 1e-4 and run.metrics["p_sharing_error"][-1] < 0.01


def robust(hears, r):
    """(r, r)-robustness, straight from its definition."""
    for sides in itertools.product(range(3), repeat=len(hears)):
        sets = [{name for name, side in zip(hears, sides, strict=True) if side == n} for n in (1, 2)]
        reached = [sum(len(hears[name] - own) >= r for name in own) for own in sets]
        if sum(reached) < r and all(count < len(own) for count, own in zip(reached, sets, strict=True)):
            return False
    return True


def test_wmsr_objects_to_just_the_graphs_that_are_not_robust():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(60):
        count, f = rng.integers(3, 7), int(rng.integers(1, 3))
        linked = np.triu(rng.random((count, count)) < 0.75, 1)
        hears = {str(n): {str(m) for m in np.flatnonzero(row)} for n, row in enumerate(linked | linked.T)}
        verdicts.add(verdict := robust(hears, f + 1))
        assert verdict != bool(list(robustness_caution(hears, f))), (hears, f)
    assert verdicts == {True, False}


def test_check_says_when_the_graph_does_not_suit_a_law():
    def said(law, links):
        changes = ["--set", f"cig_defaults.control.law={law}", "--set", f"communication.links={links}"]
        done = cli("check", "case1", *changes)
        return f"may not suit law {law}" in done.stdout + done.stderr

    ring = "[cig1, cig2], [cig2, cig3], [cig3, cig4], [cig4, cig1]"
    assert said("wmsr", f"[{ring}]") and not said("dapi", f"[{ring}]")
    assert not said("wmsr", f"[{ring}, [cig1, cig3], [cig2, cig4]]")
    assert said("dapi", "[{from: cig1, to: cig2}, [cig2, cig3], {from: cig4, to: cig3}]")


def settings(scenario, cig="cig1"):
    return scenario._spec.cigs[cig].control.settings


def test_gains_per_unit_follow_each_rating_also_in_an_event():
    scenario = case(
        "cigre_lv",
        "dapi",
        cig_defaults__control__p_droop="1 %",
        events=[event(1, "set_control", agent="cig2", settings={"b": "0.1 pu"})],
    )
    assert settings(scenario).p_droop == pytest.approx(0.01 * 100 * math.pi / 300e3)
    assert settings(scenario, "cig2").p_droop == pytest.approx(0.01 * 100 * math.pi / 100e3)
    assert scenario._spec.events[0].settings == {"b": 40}
    with pytest.raises(InputError, match="not positive"):
        scenario.changed({"cig_defaults.control.p_droop": "-1 %"})


def test_a_stored_scenario_spells_out_the_defaults(tmp_path):
    scenario = case("case1", "dispatch")
    (tmp_path / "stored.yaml").write_text(scenario.to_yaml())
    assert settings(Scenario(tmp_path / "stored.yaml").changed({"communication.period": 1})) == settings(
        scenario
    )


def test_a_new_law_inherits_the_droops_of_a_shipped_one_and_no_other_gain():
    tuned = case("case4", "finite_time", cig_defaults__control__c=0.123)
    replaced = settings(tuned.changed({"cig_defaults.control.law": "wmsr"}))
    assert (replaced.p_droop, replaced.c) == (9.4e-5, 2)
    # Nothing is known of what the keys of a user's law mean.
    assert settings(case("radio", "triggered")) == settings(by_name("case1", "triggered"))
    assert settings(case("case1", "pfqv", communication__period=1)).frequency.coupling < 1


def test_settings_that_are_complete_take_no_new_defaults():
    control = {"law": "droop", "p_droop": 1e-5, "q_droop": 1e-4, "power_filter": 30, "ramp": None}
    assert settings(case("case1", cig_defaults__control=control)).ramp == 0


def test_an_entry_point_keeps_a_name_that_is_now_shipped(tmp_path, monkeypatch):
    (info := tmp_path / "mine-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[gridchorus.laws]\nleaky = my_leaky:Mine\n")
    (tmp_path / "my_leaky.py").write_text(
        "from gridchorus_agents.library.dapi import Dapi\nclass Mine(Dapi): ..."
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert case("case1", "leaky")._spec.cigs["cig1"].control.law == "my_leaky:Mine"
    assert settings(case("case1", "gridchorus_agents.library.leaky:Leaky")).leak == 0.1
