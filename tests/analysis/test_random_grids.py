"""The verdict of `modes` on seeded random grids, against how a small disturbance fares in a run."""

import random

import numpy as np
import pytest

from gridchorus._analysis import modes, step_notes
from gridchorus._running.plan import make_plan
from gridchorus._scenario import Source
from gridchorus._simulation.simulation import Recording, Simulation
from gridchorus_plant.plant import Diverged
from grids import random_grid

TICKS = 40
"""Of a window: one second."""


def varied(seed):
    """With ratings that the hardware was not made for, gains on both sides of stability, and every device."""
    rng = random.Random(seed)
    law = rng.choice(["paper", "resilient", "pfqv"])
    data = random_grid(seed, law)
    grid, inner, outer = data["grid"], rng.choice([1, 1, 3.5]), rng.choice([1, 2, 5])
    kind = rng.choice([None, {"kind": "vsm", "inertia": 0.5}, {"kind": "dvoc"}])
    for cig in data["cigs"].values():
        cig["rating"] *= rng.uniform(1, 4)
        cig["voltage_loop"]["ki"] *= inner
        if law == "pfqv":
            cig["control"]["p_droop"] *= outer
            cig |= {"primary": kind} if kind else {}
        else:
            cig["control"]["power_loop"]["ki"] *= outer
    load = grid["loads"]["load1"]
    load["constant_power"] = rng.choice([0, 0, 0.5, 1])
    if rng.random() < 0.3:
        grid["generators"] = {"pv": {"bus": load["bus"], "rating": load["p"], "p": load["p"] / 2}}
    if rng.random() < 0.3:
        grid["lines"]["line0"]["c"] = 0.02 * load["p"] / grid["voltage"] ** 2 / 314
    data["communication"]["delay"] = 0 if law == "paper" else rng.choice([0, 0.05])
    return Source.from_data(data | {"start": "steady"}, f"seed{seed}")


def growth_in_a_run(spec):
    """In 1/s, over its last three seconds. Infinite if the disturbance becomes large."""
    simulation, rows = Simulation(make_plan(spec)), Recording()
    simulation.step(rows)
    simulation.agents.controllers["cig1"].law.omega_set += 1e-5
    try:
        for _ in range(7 * TICKS):
            simulation.step(rows)
    except Diverged:
        return np.inf
    volts = np.array(rows.rows)[:, [name.endswith(".v_v") for name in simulation.plant.readout.columns()]]
    swings = np.ptp(volts[1:].reshape(7, TICKS, -1), axis=1).max(axis=1) / spec.grid.voltage
    if swings[-1] > 1e-3 or swings[-1] < 1e-13:
        return np.inf if swings[-1] > 1e-3 else -np.inf
    return np.log(swings[-1] / swings[-4]) / 3


def compare(seeds):
    verdicts = []
    for seed in seeds:
        source = varied(seed)
        found = modes(source.resolve(), 0)
        slowest = found.eigenvalues[0].real
        assert found.stable == (slowest < 0), seed
        assert not (found.stable and step_notes(source.resolve())), seed
        # Seven seconds cannot show a slower growth.
        if not 0 < slowest < 0.5:
            assert (growth_in_a_run(source.changed({"grid.step": 2e-5}).resolve()) < 0) == found.stable, seed
            verdicts.append(found.stable)
    return verdicts


@pytest.mark.slow
def test_the_verdict_is_that_of_a_run():
    assert set(compare([0, 1, 19])) == {True, False}


@pytest.mark.soak
@pytest.mark.timeout(1800)
def test_the_verdict_is_that_of_a_run_on_300_grids():
    verdicts = compare(range(300))
    assert min(verdicts.count(True), verdicts.count(False)) >= 20
