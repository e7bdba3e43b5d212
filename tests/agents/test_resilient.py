"""What law `resilient` promises with its defaults, and `guarded` with it. `make soak` runs all the seeds."""

import pytest

from gridchorus import Scenario
from grids import GRAPHS, case, mesh
from support import during, event

BOUNDS = {
    "mean_voltage_error": 1e-3,
    "frequency_error": 5e-3,
    "p_sharing_error": 0.01,
    "q_sharing_error": 0.01,
}
POOR = {"communication.loss": 0.5, "communication.delay": 0.2}
SLOW = {"communication.loss": 0.3, "communication.delay": 1}
LOAD_STEP = {"do": "set_load", "load": "load1", "r": 2.4, "x": 1.6}

SEEDS = {"resilient": 20, "guarded": 5}
every_case = pytest.mark.parametrize(
    ("law", "graph", "seed"),
    [
        pytest.param(
            law, graph, seed, marks=pytest.mark.soak if seed or (law == "guarded" and graph != "path") else ()
        )
        for law, seeds in SEEDS.items()
        for graph in (*GRAPHS, "mesh")
        for seed in range(seeds)
    ],
)


def on(law, graph, seed, changes, name="case1"):
    base = Scenario(mesh(law)) if graph == "mesh" else case(name, law, communication__links=GRAPHS[graph])
    return base.changed({"seed": seed, "events": []} | changes)


def assert_holds(run, start, end=float("inf")):
    for metric, bound in BOUNDS.items():
        assert during(run, metric, start, end).max() < bound, metric


def assert_survives(run, start, end):
    assert during(run, "voltage_error", start, end).max() < 0.1
    assert during(run, "frequency_error", end - 2, end).max() < 5e-3


@every_case
def test_half_lost_and_200_ms_late(simulate, law, graph, seed):
    run = simulate(on(law, graph, seed, POOR | {"duration": 32, "events": [{"at": 20, **LOAD_STEP}]}))
    assert_holds(run, 15, 20)
    assert_holds(run, 30)


@every_case
def test_a_third_lost_and_a_second_late(simulate, law, graph, seed):
    assert_holds(simulate(on(law, graph, seed, SLOW | {"duration": 35})), 30)


@every_case
def test_partition_then_leaving_and_joining(simulate, law, graph, seed):
    events = [
        event(10, "partition", groups=[["cig1", "cig2"]]),
        {"at": 12, **LOAD_STEP},
        event(22, "heal"),
        event(36, "trip_cig", cig="cig4"),
        event(50, "connect_cig", cig="cig4"),
    ]
    run = simulate(on(law, graph, seed, POOR | {"duration": 64, "events": events}))
    assert_survives(run, 10, 22)
    assert during(run, "p_sharing_error", 21, 22).min() > 0.05
    for end in (36, 50, 64):
        assert_holds(run, end - 2, end)


@every_case
@pytest.mark.slow
def test_each_agent_dies_and_returns(simulate, law, graph, seed):
    starts = range(10, 10 + 20 * (5 if graph == "mesh" else 4), 20)
    events = []
    for n, start in enumerate(starts, 1):
        load = event(start + 1, "set_load", load="load1", r=2.4 if n % 2 else 3, x=1.6 if n % 2 else 2)
        events += [
            event(start, "kill_agent", cig=f"cig{n}"),
            load,
            event(start + 9, "start_agent", cig=f"cig{n}"),
        ]
    run = simulate(on(law, graph, seed, POOR | {"duration": starts[-1] + 20, "events": events}))
    for start in starts:
        assert_survives(run, start, start + 9)
        assert_holds(run, start + 19, start + 20)


@pytest.mark.parametrize(
    ("law", "name", "spread"),
    [("resilient", "case2", 10.10), ("resilient", "case3", 0), ("guarded", "case2", 10.10)],
)
def test_individual_voltage_control_on_slow_links(simulate, law, name, spread):
    run = simulate(on(law, "path", 1, SLOW | {"duration": 50}, name))
    assert during(run, "mean_voltage_error", 45).max() < 1e-3
    assert during(run, "voltage_spread", 45) == pytest.approx(spread, abs=0.1)


@pytest.mark.parametrize(
    "changes",
    [
        {"events": [event(8, "cut_link", link=["cig2", "cig3"], one_way=True)]},
        {"communication.jitter": 0.3, "communication.duplicate": 0.3},
        {"communication.loss": 0.9},
        {"cigs.cig1.control.frequency.pinning": 0},
    ],
    ids=["one-way link", "reordered and doubled", "nine in ten lost", "nobody pinned"],
)
@pytest.mark.parametrize("law", SEEDS)
def test_other_troubles(simulate, law, changes):
    assert_holds(simulate(on(law, "ring", 1, {"duration": 30} | changes)), 28)
