"""Every device, primary control and kind of link in `steady`, `start: steady` and `modes`, against runs."""

import math

import numpy as np
import pytest

from gridchorus import InputError, Scenario
from gridchorus._analysis import linear_grid, modes, steady_state, step_notes
from gridchorus._analysis.closed_loop import ClosedLoop
from gridchorus._running.plan import make_plan
from gridchorus._scenario import Source
from gridchorus._simulation.simulation import Recording, Simulation
from support import event

ALL, CONTROL = "cig_defaults.", "cig_defaults.control."
CABLES = {"grid.lines.line1.c": 2e-6, "grid.lines.line2.c": 5e-6, "grid.lines.line2.ratio": 1.02}
CABLES |= {"grid.loads.bank": {"bus": "bus2", "p": 500, "q": -1e4}}
SOLAR = {"grid.generators.pv": {"bus": "bus2", "rating": 3e4, "p": 2e4, "q": 3e3}}
SOLAR |= {"grid.loads.load1.constant_power": 0.6, "grid.loads.load1.constant_current": 0.2}
CASES = {
    "vsm": ("case4", {ALL + "primary": {"kind": "vsm", "inertia": 0.1}}),
    "dvoc": ("case4", {ALL + "primary": {"kind": "dvoc"}}),
    "virtual-impedance": ("case1", {ALL + "virtual_impedance": {"r": 0.05, "x": 0.2}}),
    "cables": ("case4", CABLES),
    "solar": ("case4", SOLAR),
    "battery": ("case4", {ALL + "battery": {"capacity": 1e8, "charge": 0.5}}),
    "clocks": (
        "case1",
        {CONTROL + "law": "resilient", "cigs.cig2.clock": {"every": 2, "phase": 1, "drift": 1e-4}},
    ),
    "bandwidth": ("case4", {"communication.bandwidth": 20_000, "communication.delay": 0.025}),
    "one-way": (
        "case4",
        {"communication.links": [{"from": f"cig{n}", "to": f"cig{n + 1}"} for n in (1, 2, 3)]},
    ),
}


def scenario(name, changes):
    return Source.read(name).changed({"events": [], "expect": [], "duration": 20} | changes).resolve()


def voltages(simulation, ticks):
    rows = Recording()
    for _ in range(ticks):
        simulation.step(rows)
    return np.array(rows.rows)[:, simulation.plant.readout.columns().index("cig3.v_v")]


@pytest.mark.parametrize(("name", "changes"), CASES.values(), ids=CASES)
@pytest.mark.slow
def test_a_run_ends_at_the_point_starts_flat_on_it_and_follows_the_state_matrix(name, changes):
    spec = scenario(name, changes | {"duration": 30})
    point = steady_state(spec)
    assert voltages(Simulation(make_plan(spec)), spec.ticks)[-1] == pytest.approx(
        point.cigs["cig3"].v, abs=0.02
    )

    spec = scenario(name, changes | {"start": "steady", "grid.step": 2e-5})
    found, simulation = modes(spec), Simulation(make_plan(spec))
    assert voltages(simulation, 12) == pytest.approx(point.cigs["cig3"].v, abs=1e-5)
    simulation.agents.controllers["cig1"].law.omega_set += 1e-4
    start, ticks = 1e-4 * (np.array(found.states) == "cig1.law.omega_set"), round(found.cycle / 0.025)
    row = found.states.index("cig3.voltage_d")
    predicted = np.array([(np.linalg.matrix_power(found.matrix, n) @ start)[row] for n in range(20)])
    moved = []
    for _ in predicted:
        moved.append(simulation.plant.network.record(("cigs", "cig3"))["voltage"].real)
        voltages(simulation, ticks)
    assert found.stable and abs(predicted).max() > 1e-5
    assert moved - moved[0] == pytest.approx(predicted, abs=5e-3 * abs(predicted).max())


def test_the_critical_droop_of_pogakus_grid():
    below, above = (modes(scenario("pogaku", {CONTROL + "p_droop": droop})) for droop in (1.82e-4, 1.84e-4))
    assert (below.stable, above.stable) == (True, False)


def test_halfway_up_its_ramp_droop_is_at_half_the_voltage_and_off_nominal_frequency():
    cig = steady_state(scenario("pogaku", {}), 0.25).cigs["cig1"]
    assert cig.v == pytest.approx(381 / 2 - 1.3e-3 * cig.q)
    assert cig.f == pytest.approx(50 - 9.4e-5 * cig.p / math.tau)


def test_a_law_that_reads_the_charge_shares_by_it():
    point = steady_state(Source.read("cloudy").resolve(), 5)
    # cig1 is 15 and 40 points fuller than its neighbours, and cig4 10 and 40 emptier. The law clips at 40 %.
    assert point.cigs["cig1"].p - point.cigs["cig4"].p == pytest.approx(0.8 * 45e3)
    assert "battery is held" in str(point.notes) and "profile is held" in str(point.notes)


def test_a_short_circuit_counts_for_its_own_time_within_a_tick():
    fault = event(10.001, "short_circuit", bus="bus2", r=3) | {"for": 0.01}
    spec, heater = scenario("case4", {"events": [fault]}), {"grid.loads.heater": {"bus": "bus2", "r": 3}}
    before, during, after = (steady_state(spec, at).cigs["cig1"].p for at in (10, 10.005, 10.02))
    assert during == pytest.approx(steady_state(scenario("case4", heater)).cigs["cig1"].p)
    assert after == pytest.approx(before) != during


def test_an_event_that_no_run_reaches_is_left_out_with_a_note():
    late = steady_state(scenario("case4", {"events": [event(19.99, "load_off", load="load1")]}))
    assert late.cigs == steady_state(scenario("case4", {})).cigs
    assert "after the last tick" in late.notes[0]


def test_links_added_at_time_zero_count_for_a_steady_start():
    links = [event(0, "add_link", link=[f"cig{a}", f"cig{b}"], one_way=True) for a, b in ("12", "23", "14")]
    spec = scenario("case4", {"start": "steady", "communication.links": [], "events": links})
    assert voltages(Simulation(make_plan(spec)), 40) == pytest.approx(400, abs=1e-6)


def test_what_the_model_leaves_out_is_named():
    lying = scenario("case4", {"events": [event(9, "tamper", sender="cig2", field="v", add=3)]})
    with pytest.raises(InputError, match="tamper"):
        steady_state(lying)
    for spec, word in (
        (lying, "tamper"),
        (scenario("case4", {"communication.bandwidth": 2000}), "bandwidth"),
    ):
        found = modes(spec)
        assert found.stable is None and word in found.notes[0]


@pytest.mark.slow
def test_a_step_that_hides_an_instability_changes_no_verdict_and_the_run_says_so(simulate):
    changes = {f"cigs.cig{n}.voltage_loop.ki": 1260 for n in (1, 2, 3, 4)} | {
        "duration": 0.1,
        "start": "steady",
    }
    coarse, fine = (scenario("case1", changes | {"grid.step": step}) for step in (250e-6, 5e-6))
    assert modes(coarse).eigenvalues == pytest.approx(modes(fine).eigenvalues)
    mode = modes(coarse).least_damped[0]
    assert (mode.rate.real, mode.frequency) == pytest.approx((30.6, 831), rel=2e-3)
    assert (
        "hide from a run" in simulate(Scenario("case1").changed(changes | {"events": []})).summary["notes"][0]
    )
    assert not step_notes(fine) and not step_notes(scenario("case1", {}))

    # The step that the note names does show it.
    remedy = step_notes(coarse)[0].partition("grid.step: ")[2].removesuffix(" shows it")
    for step, shows in ((250e-6, False), (remedy, True)):
        spec = scenario("case1", changes | {"grid.step": step, "duration": 2})
        simulation = Simulation(make_plan(spec))
        voltages(simulation, 1)
        simulation.agents.controllers["cig1"].law.omega_set += 1e-6
        assert (np.ptp(voltages(simulation, 24)[-5:]) > 1e-3) == shows


@pytest.mark.parametrize("ki", [420, 4000])
def test_a_reduced_network_gives_the_modes_of_the_whole_one(ki, monkeypatch):
    lines = {
        f"grid.lines.l{n}": {"from": f"bus{4 + n // 2}", "to": f"bus{5 + n}", "r": 0.02, "x": 0.01, "c": 1e-6}
        for n in range(40)
    }
    loads = {
        f"grid.loads.d{n}": {"bus": f"bus{5 + n}", "p": 500, "q": 100, "constant_power": n % 2}
        for n in range(40)
    }
    spec = scenario("case4", lines | loads | SOLAR | {ALL + "voltage_loop.ki": ki})
    whole = modes(spec)
    monkeypatch.setattr(linear_grid, "EXACT_UP_TO", 0)
    monkeypatch.setattr(linear_grid, "_VECTORS", 100)
    reduced = modes(spec)
    assert reduced.stable == whole.stable == (ki == 420) and len(reduced.states) < 0.7 * len(whole.states)
    assert reduced.eigenvalues[:8] == pytest.approx(whole.eigenvalues[:8], rel=1e-3)


@pytest.mark.parametrize(
    ("extreme", "alike"),
    [
        ({"grid.lines.line1.x": 1e-30}, {"grid.lines.line1.x": 0}),
        ({"grid.loads.load1": {"r": 1e15, "x": 1e15}}, {"grid.loads.load1.on": False}),
        (
            {"grid.lines.line1": {"r": 1e-13, "x": 1e-13}},
            {"cigs.cig1.bus": "bus2", "grid.loads.load1.bus": "bus2"},
        ),
        ({"cigs.cig2.rating": 1e8}, {}),
    ],
)
def test_an_extreme_size_gives_what_its_limit_gives(extreme, alike):
    a, b = scenario("case4", extreme), scenario("case4", alike)
    assert steady_state(a).cigs["cig1"].q == pytest.approx(steady_state(b).cigs["cig1"].q, rel=1e-6)
    assert modes(a).eigenvalues[:5] == pytest.approx(modes(b).eigenvalues[:5], rel=1e-4)


@pytest.mark.parametrize(
    ("key", "size", "name"),
    [
        ("grid.lines.line1.c", 1e-30, "line line1"),
        ("grid.loads.load1.r", 1e15, "load load1"),
        ("cigs.cig2.filter.l", 1e-13, "cig2.filter_current"),
        ("cigs.cig2.rating", 1e15, "cigs.cig2"),
    ],
)
def test_a_size_that_cannot_be_computed_with_is_named(key, size, name):
    with pytest.raises(InputError, match=name):
        modes(scenario("case4", {key: size}))


@pytest.mark.parametrize(
    ("name", "key", "size", "words"),
    [
        ("case4", "grid.lines.line1.r", 1e7, "sizes of line line1"),
        ("case4", "grid.loads.load1.p", 1e7, "cig1 would carry"),
        ("case4", "cigs.cig2.control.p_droop", 1e7, "law of cig2 has a gain"),
        ("case4", "cigs.cig2.control.q_droop", 1e7, "cig2.filter_current moves too fast"),
        ("case1", "cigs.cig2.control.p_nom", 1e7, "law of cig2 asks"),
        ("case1", CONTROL + "average_voltage.ki", 1e15, "has a gain"),
        ("case1", "seed", 1, "finds none, as when"),
    ],
)
def test_a_failure_to_solve_names_what_is_extreme(name, key, size, words, monkeypatch):
    monkeypatch.setattr(ClosedLoop, "solve_from_start", lambda *_: None)  # which takes seconds to fail
    with pytest.raises(InputError, match=words):
        steady_state(scenario(name, {key: size}))


@pytest.mark.soak
def test_an_integrator_that_is_too_slow_to_follow_is_named():
    with pytest.raises(InputError, match=r"law\.d keeps creeping"):
        steady_state(scenario("case1", {CONTROL + "average_voltage.ki": 1e-6}))


@pytest.mark.parametrize("period", [0.01, 0.0025, 0.007])
def test_the_period_changes_no_mode_where_nothing_is_sampled(period):
    dvoc = {ALL + "primary": {"kind": "dvoc"}}
    quick, slow = (modes(scenario("pogaku", dvoc | {"communication.period": t})) for t in (1e-4, period))
    assert slow.eigenvalues[:25] == pytest.approx(quick.eigenvalues[:25], rel=1e-4)
    assert min(abs(slow.eigenvalues.imag - 1504.5)) < 0.1


def test_a_fast_mode_of_the_grid_keeps_its_frequency_under_a_sampled_law():
    dvoc = {ALL + "primary": {"kind": "dvoc"}}
    quick, slow = (modes(scenario("case4", dvoc | {"communication.period": t})) for t in (5e-4, 0.01))
    fast = [s for s in slow.eigenvalues if -1200 < s.real < -100 and abs(s.imag) > 1]
    assert len(fast) > 5 and all(min(abs(quick.eigenvalues - s)) < 0.05 * abs(s) for s in fast)


@pytest.mark.parametrize("capacity", [1.8e7, 1.8e9])
def test_the_charge_is_a_state_when_a_law_acts_on_it(capacity):
    even = {
        f"cigs.cig{n}.battery": {"charge": 0.5, "capacity": capacity, "efficiency": 1} for n in (1, 2, 3, 4)
    }
    found = modes(scenario("cloudy", even), 5)
    # Each charge follows −balancing · rating / capacity times the ring's Laplacian, with eigenvalues 2, 2, 4.
    assert found.stable and found.neutral == 2
    assert found.eigenvalues[:3].real == pytest.approx(-3 * 45e3 / capacity * np.array([2, 2, 4]), rel=0.03)
    assert all(state.endswith(".charge") for state in found.least_damped[0].states)
    assert not [state for state in modes(scenario(*CASES["battery"])).states if "charge" in state]


def test_too_many_cigs_are_refused_before_anything_is_solved(monkeypatch):
    monkeypatch.delattr(ClosedLoop, "__init__")
    cigs = {f"cigs.more{n}": {"bus": "bus2"} for n in range(246)}
    links = {"communication.links": [[f"more{n}", f"more{n + 1}"] for n in range(245)]}
    with pytest.raises(InputError, match="takes 4,000"):
        modes(scenario("case1", cigs | links | {CONTROL + "frequency.pinning": 1}))
