"""What law `guarded` promises with its defaults. test_resilient.py holds it to the lossy-link figures."""

import functools
import random

import numpy as np
import pytest

from gridchorus._simulation.plan import plan_from
from gridchorus._simulation.simulation import Recording, Simulation
from gridchorus_wire.events import event_from_data
from grids import GRAPHS, named
from support import during, event, table

FAULT, RECOVERY = 15, 25
FIELDS = ("d", "wave", "omega_set")
CHARGING = {
    "cigs.cig2.control.p_nom": -15e3,
    "cigs.cig2.battery": {"capacity": "50 kWh", "charge": 0.5},
    "grid.loads.load1": {"r": 6, "x": 4},
    "grid.loads.load2": {"r": 3, "x": 1.5},
}


def scenario(grid, law="guarded", **changes):
    return (named("ring", law).changed(CHARGING) if grid == "charging" else named(grid, law)).changed(changes)


class Settled:
    """A run without faults that has come to rest, for faults to be tried on copies of it."""

    def __init__(self, grid):
        # A run remembers only as much as its own events replay.
        replays = [event(199, "tamper", sender="cig1", field=field, replay=15) for field in FIELDS]
        self.spec = scenario(grid, duration=200, events=replays)._spec
        self.simulation = Simulation(plan_from(self.spec, None, {}))
        self.ratings = np.array([cig.rating for cig in self.spec.cigs.values()])
        self.start = self._run(self.simulation, 20)

    def _run(self, simulation, seconds):
        """f, V, P and Q, each by tick and CIG."""
        recording, count = Recording(), len(self.ratings)
        for _ in range(round(seconds / self.spec.communication.period)):
            simulation.step(recording)
        return np.array(recording.rows)[:, 1 : 1 + 4 * count].reshape(-1, count, 4).transpose(2, 0, 1)

    def under(self, faults, lasting=FAULT, then=RECOVERY):
        simulation = self.simulation.copy()
        for fault in faults:
            simulation.plant.inject(event_from_data({"at": 0, "for": lasting} | fault))
        return self._run(simulation, lasting + then)

    def worst(self, trace):
        """Voltage error, frequency error and loading."""
        (f, v, p, q), grid = trace, self.spec.grid
        return (
            abs(v / grid.voltage - 1).max(),
            abs(f - grid.frequency).max(),
            (np.hypot(p, q) / self.ratings).max(),
        )

    def assert_safe(self, trace, faults):
        assert np.less(self.worst(trace), (0.1, 0.2, 1)).all(), (self.worst(trace), faults)

    def assert_back(self, trace, faults):
        (f, v, p, q), (_, _, p_rest, q_rest) = trace[:, -1], self.start[:, -1]
        assert f == pytest.approx(self.spec.grid.frequency, abs=5e-3), faults
        assert v.mean() == pytest.approx(self.spec.grid.voltage, rel=1e-3), faults
        assert p == pytest.approx(p_rest, rel=5e-3) and q == pytest.approx(q_rest, rel=5e-3), faults


settled = functools.cache(Settled)


def draw(spec, rng, kind):
    """A split, dead agents, or a lie about the field `kind`."""
    names = list(spec.cigs)
    if kind == "split":
        return [{"do": "partition", "groups": [rng.sample(names, rng.randrange(1, len(names)))]}]
    if kind == "dead":
        return [{"do": "kill_agent", "cig": name} for name in rng.sample(names, rng.randint(1, len(names)))]
    cig = spec.cigs[sender := rng.choice(names)]
    unit = {"d": cig.rating / cig.control.settings.average_voltage.share, "wave": spec.grid.voltage}
    amount = rng.choice([-1, 1]) * unit.get(kind, 2) * 10 ** rng.choice([-3, -2, -1, 0, 1, 7])
    ways = [{"add": amount}] * 4 + [{"ramp": amount / 10}, {"noise": abs(amount)}]
    ways += [{"scale": rng.choice([-1, 0, 2])}, {"freeze": True}, {"replay": 15}]
    return [{"do": "tamper", "sender": sender, "field": kind} | rng.choice(ways)]


GRIDS = [*GRAPHS, "mesh", "charging", "cigre_lv", "baran_wu", *range(10)]
QUICK = ("star", "charging", "cigre_lv", 3)


@pytest.mark.parametrize(
    ("grid", "seed"),
    [
        pytest.param(grid, seed, marks=() if grid in QUICK and not seed else pytest.mark.soak)
        for grid in GRIDS
        for seed in range(5)
    ],
)
@pytest.mark.slow
def test_a_lie_alone_or_with_a_split_or_dead_agents(grid, seed):
    run, rng = settled(grid), random.Random(f"{grid} {seed}")
    lie, other = rng.choice(FIELDS), rng.choice(["split", "dead"])
    for kinds in ([lie], [other], [rng.choice(FIELDS), other]):
        faults = [fault for kind in kinds for fault in draw(run.spec, rng, kind)]
        trace = run.under(faults)
        run.assert_safe(trace, faults)
        run.assert_back(trace, faults)


@pytest.mark.parametrize(
    ("field", "add"), [("d", 1e15), ("wave", -1e15), ("wave", 1e15), ("omega_set", 1e15)]
)
def test_the_largest_lies_wind_nothing_up(field, add):
    run, faults = settled("star"), [{"do": "tamper", "sender": "cig1", "field": field, "add": add}]
    trace = run.under(faults, lasting=40, then=12)
    assert abs(trace[:, 1599] / run.start[:, -1] - 1).max() > 1e-4
    run.assert_safe(trace, faults)
    run.assert_back(trace, faults)


@pytest.mark.parametrize("line", ["line1", "line2", "line3"])
def test_a_line_opens_with_the_links_left_up(line):
    """Opening line3 leaves cig4 with no load at all."""
    run = settled("star")
    run.assert_safe(run.under([{"do": "open_line", "line": line}], then=0), line)


def test_islands_that_are_joined_out_of_phase_pull_into_step():
    run, faults = settled(3), [{"do": "open_line", "line": line} for line in ("line5", "line7")]
    trace = run.under(faults, lasting=10)
    assert run.worst(trace)[0] > 0.5
    run.assert_back(trace, faults)


def test_a_battery_that_has_to_charge_does():
    assert settled("charging").start[2, -1, 1] < -10e3


def test_it_is_on_guard_from_the_start(simulate):
    lies = [event(0, "tamper", sender="cig2", field=field, add=1e6) for field in FIELDS]
    run = simulate(scenario("path", duration=12, events=lies, **{"cig_defaults.control.p_nom": 40e3}))
    assert 427 < table(run, "v_v").max() < 430
    assert during(run, "frequency_error", 0).max() < 0.2 and during(run, "loading", 0).max() < 1


def test_within_its_limits_it_is_resilient(simulate):
    step = event(22, "set_load", load="load1", r=2.7, x=1.8)
    ours, theirs = (
        simulate(scenario("ring", law, duration=25, events=[step])) for law in ("guarded", "resilient")
    )
    assert table(ours, "v_v")[800:] == pytest.approx(table(theirs, "v_v")[800:], abs=1e-3)


def test_a_split_that_overloads_resilient(simulate):
    """The case in docs/faults.md. The limits are the user's to choose."""
    split = {"duration": 30, "events": [event(10, "partition", groups=[["cig1", "cig3"]])]}
    assert during(simulate(scenario("ring", "resilient", **split)), "loading", 29).min() > 1.05
    guard = {"cig_defaults.control.guard": {"loading": "85 %"}}
    assert during(simulate(scenario("ring", **split, **guard)), "loading", 29) == pytest.approx(
        0.85, abs=0.005
    )


def test_individual_voltage_control_does_not_wind_up_at_the_limit(simulate):
    """Equal voltages would take 110 % of cig3's rating."""
    run = simulate(scenario("case3", duration=35))
    assert during(run, "loading", 10).max() < 0.96
    assert during(run, "frequency_error", 10).max() < 0.1


def test_a_cig_at_its_rating_sags_below_its_neighbours_but_not_too_far(simulate):
    """`gridchorus stress` found this schedule, which takes cig3 beyond 10 % if the band is 8 %."""
    events = [
        event(10, "tamper", sender="cig3", field="omega_set", add=1.4, until=19.85),
        event(10.7, "cut_link", link=["cig3", "cig2"], one_way=True, until=19.8),
        event(14.525, "tamper", sender="cig1", field="wave", add=140, until=19.85),
        event(15, "set_load", load="load1", r=2.4, x=1.6),
    ]
    run = simulate(scenario("path", duration=22, events=events))
    assert 0.08 < during(run, "voltage_error", 10).max() < 0.1
