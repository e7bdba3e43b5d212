"""Costs, their metrics and law `dispatch`, against scipy's optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize

from gridchorus import InputError
from gridchorus._results.costs import Costs
from gridchorus_wire.cost import Cost
from grids import by_name
from support import event, table

A, B = np.array([0.01, 0.02, 0.015, 0.025]), np.array([1, 1.2, 1.4, 1.1])
POOR_LINKS = {"communication__loss": 0.3, "communication__delay": 0.1}


def cheapest(a, b, bounds, demand):
    """The powers in kW, and the cost, that scipy finds."""
    found = minimize(
        lambda p: a @ p**2 + b @ p,
        np.mean(bounds, axis=1),
        jac=lambda p: 2 * a * p + b,
        bounds=bounds,
        constraints={"type": "eq", "fun": lambda p: p.sum() - demand},
        options={"ftol": 1e-11, "maxiter": 500},
    )
    assert found.x.sum() == pytest.approx(demand)
    return found.x, found.fun


def with_costs(law="dispatch", scale=1, **changes):
    costs = {f"cigs.cig{n + 1}.cost": {"a": A[n] * scale, "b": B[n] * scale} for n in range(4)}
    costs["cigs.cig1.cost"]["p_max"] = "30 kW"
    return by_name("case1", law, **changes).changed(costs)


@pytest.mark.parametrize("seed", range(20))
def test_the_excess_is_that_over_scipys_optimum_on_each_island(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(0, 0.03, 7) * (rng.random(7) < 0.7), rng.choice([1, 1.2, 1.5, 2], 7)
    bounds = np.column_stack([rng.uniform(0, 10, 7), rng.uniform(20, 45, 7)])
    p, island = rng.uniform(*bounds.T), np.array([1, 1, 1, 2, 2, 2, 0])
    units = [Cost(a=a[n], b=b[n], p_min=1e3 * low, p_max=1e3 * high) for n, (low, high) in enumerate(bounds)]
    costs = Costs(units, np.full(7, 45e3))
    least = sum(cheapest(a[on], b[on], bounds[on], p[on].sum())[1] for on in (island == 1, island == 2))
    total = (a * p**2 + b * p)[:6].sum()
    assert costs.total(1e3 * p[None], island[None]) == pytest.approx(total)
    assert costs.excess(1e3 * p[None], island[None]) == pytest.approx(total / least - 1, abs=1e-6)


def test_saving_money_beyond_a_limit_is_an_excess():
    costs = Costs([Cost(a=0.01, b=1, p_max=10e3), Cost(a=0.01, b=2)], np.full(2, 45e3))
    p, island = np.array([[10e3, 20e3], [15e3, 15e3]]), np.ones((2, 2))
    assert np.diff(costs.total(p, island)) < 0
    assert list(costs.excess(p, island) > 0.01) == [False, True]


@pytest.mark.parametrize(("scale", "links"), [(1e-6, {}), (1e6, POOR_LINKS)])
def test_dispatch_reaches_the_optimum_within_its_limits(scale, links):
    run = with_costs(scale=scale, duration=25, **links).simulate()
    p = table(run, "p_w")[-1] / 1e3
    best, cost = cheapest(A, B, [(0, 30), *[(0, 45)] * 3], p.sum())
    assert best[0] == pytest.approx(30) and p == pytest.approx(best, abs=0.01)
    assert run.metrics["total_cost"][-1] == pytest.approx(cost * scale, rel=1e-4)
    assert run.metrics["excess_cost"][-1] < 1e-4 and run.metrics["frequency_error"][-1] < 1e-4


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.soak) for n in range(1, 20))])
def test_dispatch_reaches_the_optimum_on_a_random_grid(seed):
    scenario, rng = (
        by_name(seed, "dispatch", duration=60 if seed else 30, **POOR_LINKS),
        np.random.default_rng(seed),
    )
    kw = np.array([cig.rating / 1e3 for cig in scenario._spec.cigs.values()])
    a, b, scale = rng.uniform(0.3, 1, len(kw)) / kw, rng.uniform(1, 1.5, len(kw)), 10 ** rng.uniform(-4, 4)
    costs = {
        f"cigs.{name}.cost": {"a": a[n] * scale, "b": b[n] * scale, "p_max": 750 * kw[n]}
        for n, name in enumerate(scenario._spec.cigs)
    }
    p = table(scenario.changed(costs).simulate(), "p_w")[-1] / 1e3
    assert p / kw == pytest.approx(cheapest(a, b, np.outer(kw, [0, 0.75]), p.sum())[0] / kw, abs=2e-3)


def test_steady_finds_the_optimum_and_equal_sharing_costs_more():
    scenario = with_costs(duration=8)
    p = np.array([cig.p / 1e3 for cig in scenario.steady().cigs.values()])
    assert p == pytest.approx(cheapest(A, B, [(0, 30), *[(0, 45)] * 3], p.sum())[0], abs=1e-3)
    assert with_costs("droop", duration=5).simulate().metrics["excess_cost"][-1] > 0.01


def test_dispatch_does_not_wind_up_while_the_load_is_beyond_all_limits():
    overload = event(3, "set_load", load="load2", r=1, x=0.3) | {"for": 20}
    limits = {f"cigs.cig{n}.cost.p_max": "26 kW" for n in range(1, 5)}
    run = with_costs(duration=35, events=[overload]).changed(limits).simulate()
    assert run.metrics["frequency_error"][900] > 0.01 and run.metrics["frequency_error"][-1] < 1e-3


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"cigs.cig2.cost": None}, "give this one a `cost` too"),
        ({"cigs.cig2.cost.a": 0}, "curves upwards"),
        ({"cigs.cig2.cost.p_max": "50 kW"}, "beyond the rating"),
        ({"cigs.cig1.cost.p_min": "40 kW"}, "above p_max"),
    ],
)
def test_a_wrong_cost_is_refused(change, text):
    with pytest.raises(InputError, match=text):
        with_costs().changed(change)


def test_a_cost_metric_needs_a_cost():
    with pytest.raises(InputError, match="no unit has a cost"):
        by_name("case1", "dapi", expect=[{"metric": "excess_cost", "max": "1 %"}])


def test_a_cost_metric_says_which_units_it_leaves_out():
    changes = {"cigs.cig1.cost": {"a": 0.01, "b": 1}, "expect": [{"metric": "excess_cost", "max": "1 %"}]}
    run = by_name("case1", "dapi", duration=0.1, events=[]).changed(changes).simulate()
    assert any("no `cost` for cig2 and 2 more" in note for note in run.summary["notes"])


@pytest.mark.soak
def test_dispatch_includes_a_diesel():
    diesel = {"bus": "bus2", "rating": "100 kVA", "p": "20 kW", "cost": {"a": 0.005, "b": 1.3}}
    changes = {
        "grid.diesels.dg": diesel,
        "agents.dg": {"diesel": "dg", "control": {"law": "dispatch"}},
        "communication.links.4": ["dg", "cig2"],
    }
    run = with_costs(duration=60).changed(changes).simulate()
    p = np.array([run.trace[f"{name}.p_w"][-1] / 1e3 for name in ("cig1", "cig2", "cig3", "cig4", "dg")])
    best, cost = cheapest(np.r_[A, 0.005], np.r_[B, 1.3], [(0, 30), *[(0, 45)] * 3, (0, 100)], p.sum())
    assert p == pytest.approx(best, abs=0.1)
    assert run.metrics["total_cost"][-1] == pytest.approx(cost, rel=1e-4)
