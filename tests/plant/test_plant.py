"""The plant against outside figures, a stiff solver and phasor solutions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

import oracles
from gridchorus import Scenario
from gridchorus._running.memory import MemoryLoop
from gridchorus._running.plan import make_plan
from gridchorus_plant.solver.nodal import factorise
from grids import case, random_grid
from support import event, table

RATING = 45000
NO_SECONDARY = {"cig_defaults.control.ramp": 0, "cig_defaults.control.frequency.start": 99}
DROOP_ALONE = NO_SECONDARY | {"cig_defaults.control.voltage.start": 99}
STEP = [event(0.15, "set_load", load="load1", r=2.4, x=1.6)]
STIFF = {
    "grid.lines.line1": {"r": 0.006, "x": 0.0024},
    "grid.loads.load1": {"r": 4, "x": 0},
    "events": [event(0.15, "set_load", load="load1", r=3)],
}


def as_data(scenario):
    return YAML(typ="safe").load(scenario.to_yaml())


def test_matches_gridkit(tmp_path):
    """ORNL GridKit's MATLAB solution of the Bidram, Lewis and Davoudi system, 1 s after an all-zero start."""
    changes = DROOP_ALONE | {"duration": 1, "grid.voltage": 380}
    for n in (1, 2, 3, 4):
        changes[f"grid.loads.shunt{n}"] = {"bus": f"bus{n}", "r": 1e4}
    for name in ("cig3", "cig4"):
        changes |= {f"cigs.{name}.control.p_droop": 12.5e-5, f"cigs.{name}.control.q_droop": 1.5e-3}
    loop = MemoryLoop(make_plan(case("case4").changed(changes)._spec), tmp_path, "virtual", lambda _: None)
    loop.run()
    # GridKit gives the filtered powers, as an agent's measurement does and the trace does not.
    found = loop.plant.open_tick().measurements.values()
    assert [m.v for m in found] == pytest.approx([363.4209, 368.6354, 355.2596, 366.2264], abs=0.001)
    assert [m.p for m in found] == pytest.approx([22975.4, 22975.8, 17277.7, 17277.2], abs=0.1)
    assert [m.q for m in found] == pytest.approx([12753.1, 8742.0, 16493.8, 9182.3], abs=0.1)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        pytest.param("case1", NO_SECONDARY, id="q-omega"),
        pytest.param("case1", NO_SECONDARY | STIFF, id="q-omega, 30 m cable, resistive load"),
        pytest.param(
            "case1", NO_SECONDARY | {"cig_defaults.control.power_loop.kp": 0.002}, id="power loop kp"
        ),
        pytest.param("case4", DROOP_ALONE, id="p-omega"),
        pytest.param("case4", DROOP_ALONE | {"cigs.cig1.limits.current": 0.72}, id="current limit"),
    ],
)
@pytest.mark.parametrize("step", [250e-6, pytest.param("auto", marks=pytest.mark.slow)])
def test_follows_radau_through_a_load_step(simulate, name, changes, step):
    changes = changes | {"grid.step": step}
    scenario = case(name).changed({"duration": 0.25, "communication.period": 0.001, "events": STEP} | changes)
    run = simulate(scenario)
    v, p, q = (values[149:] for values in oracles.radau(as_data(scenario), run.trace["time_s"]))
    errors = [
        abs(table(run, key)[150:] - values).max() for key, values in (("v_v", v), ("p_w", p), ("q_var", q))
    ]
    print(f"largest differences: {errors[0]:.3f} V, {errors[1]:.1f} W, {errors[2]:.1f} var")
    assert np.ptp(p[:, 0]) > 0.03 * RATING
    assert errors[0] < 1e-3 * 400
    assert max(errors[1:]) < 1e-3 * RATING


def test_active_power_balances(simulate):
    """One bus, where the losses follow from the trace alone."""
    changes = {f"cigs.cig{n}.bus": "bus1" for n in (2, 3, 4)} | {
        "grid.lines": None,
        "grid.loads.load2.bus": "bus1",
    }
    run = simulate(case(duration=20).changed(changes))
    v, p, q = (table(run, key)[-1] for key in ("v_v", "p_w", "q_var"))
    current = (p - 1j * q) / v
    bus = abs(v - (0.03 + 100j * np.pi * 0.35e-3) * current)[0]
    drawn = bus**2 * (1 / (3 + 2j) + 1 / (2 + 1j)).real
    assert p.sum() == pytest.approx(drawn + 0.03 * (abs(current) ** 2).sum(), abs=1)


@pytest.mark.parametrize("name", ["case3", "case4"])
def test_halving_the_step_changes_nothing_that_matters(simulate, name):
    usual, fine = (simulate(case(name, duration=37, grid__step=step)) for step in (250e-6, 125e-6))
    for key, tolerance in (("f_hz", 1e-4), ("v_v", 0.04), ("p_w", 45), ("q_var", 45)):
        difference = abs(table(usual, key) - table(fine, key))[40:].max()
        print(key, difference)
        assert 0 < difference < tolerance


@pytest.mark.parametrize(("seed", "law"), list(enumerate(["paper", "pfqv", "resilient"] * 4)))
def test_random_networks_settle_to_a_phasor_solution(simulate, seed, law):
    data = random_grid(seed, law)
    run = simulate(Scenario(data))
    v, p, q = oracles.phasors(data)
    rating = np.array([cig["rating"] for cig in data["cigs"].values()])
    assert table(run, "f_hz")[-1] == pytest.approx(data["grid"]["frequency"], abs=1e-3)
    assert table(run, "v_v")[-1] == pytest.approx(v, rel=2e-4)
    assert table(run, "p_w")[-1] / rating == pytest.approx(p / rating, abs=2e-3)
    assert table(run, "q_var")[-1] / rating == pytest.approx(q / rating, abs=2e-3)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7), st.floats(0.01, 100), st.floats(-100, 100))))
def test_factors_multiply_back_to_the_matrix(branches):
    edges = [(a, b, complex(g, s)) for a, b, g, s in branches if a != b]
    matrix = np.eye(8, dtype=complex)
    for a, b, y in edges:
        matrix[np.ix_([a, b], [a, b])] += np.array([[y, -y], [-y, y]])
    entries, pivots = factorise([1] * 8, edges)
    lower = np.eye(8, dtype=complex)
    for row, column, value in entries:
        lower[row, column] = value
    assert lower @ np.diag(1 / np.array(pivots)) @ lower.T == pytest.approx(matrix, abs=1e-8)


def test_a_radial_grid_costs_one_entry_a_line():
    entries, _ = factorise([1] * 1000, [(n // 3, n, 1) for n in range(1, 1000)])
    assert len(entries) == 999
