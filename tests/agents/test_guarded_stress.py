"""`gridchorus stress` finds no schedule that breaks law `guarded`, and where it recovers slowly."""

import numpy as np
import pytest

from gridchorus import Scenario
from grids import GRAPHS, cig, named
from support import cli, during, event

SCHEDULES = {
    "ring": 300,
    "path": 300,
    "star": 300,
    "mesh": 300,
    0: 250,
    3: 250,
    "cigre_lv": 200,
    "baran_wu": 100,
}
BEGIN, END, RECOVERED = 10, 25, 40
"""Ten seconds less to recover than it promises, which saves a quarter of the time."""
SAFE = {"voltage_error": 0.1, "frequency_error": 0.2, "loading": 1}
ACCURATE = {
    "mean_voltage_error": 1e-3,
    "frequency_error": 5e-3,
    "p_sharing_error": 0.01,
    "q_sharing_error": 0.01,
}


def stressed(grid):
    scenario = named(grid, "guarded")
    spec = scenario._spec
    rating = max(one.rating for one in spec.cigs.values())
    # Lies are drawn down to a thousandth of these.
    lies = {"d": 5 * rating, "wave": 5 * spec.grid.voltage, "omega_set": 20}
    changes = {
        "duration": RECOVERED + 0.5,
        "events": [event(15, "set_load", load="load1", r=2.4, x=1.6)] if grid in (*GRAPHS, "mesh") else [],
        "expect": [{"metric": name, "from": BEGIN, "max": most} for name, most in SAFE.items()]
        + [{"metric": name, "from": RECOVERED, "max": most} for name, most in ACCURATE.items()],
        "stress": {
            "from": BEGIN,
            "to": END,
            "at_most": 4,
            "limits": {"tamper": lies, "delay": 1, "loss": 0.9},
        },
    }
    return scenario.changed(changes).to_yaml()


@pytest.mark.soak
@pytest.mark.timeout(3600)
@pytest.mark.parametrize(("grid", "runs"), SCHEDULES.items())
def test_no_schedule_breaks_it(grid, runs, tmp_path):
    (tmp_path / "guarded.yaml").write_text(stressed(grid), encoding="utf-8")
    done = cli("stress", "guarded.yaml", "--runs", runs, "--workers", 1, cwd=tmp_path)
    print(done.stdout)
    assert f"None of {runs} schedules" in done.stdout


def chain(count):
    pairs, numbers = [(n, n + 1) for n in range(1, count)], range(1, count + 1)
    lines = {f"line{a}": {"from": f"bus{a}", "to": f"bus{b}", "r": 0.1, "x": 0.1} for a, b in pairs}
    loads = {f"load{n}": {"bus": f"bus{n}", "p": 20e3, "q": 8e3} for n in numbers}
    return Scenario(
        {
            "format": 1,
            "duration": 90,
            "grid": {"frequency": 50, "voltage": 400, "lines": lines, "loads": loads},
            "cigs": {f"cig{n}": cig(f"bus{n}", 45e3, law="guarded") for n in numbers},
            "communication": {"period": 0.025, "links": [[f"cig{a}", f"cig{b}"] for a, b in pairs]},
        }
    )


@pytest.mark.soak
@pytest.mark.parametrize(
    ("count", "delay", "in_time"),
    [(4, 0, True), (4, 0.5, True), (4, 1, False), (12, 0, True), (16, 0, False)],
)
def test_recovery_is_slower_on_slow_links_and_long_paths(simulate, count, delay, in_time):
    lie = event(25, "tamper", sender="cig1", field="wave", add=-200, until=50)
    base = named("path", "guarded") if count == 4 else chain(count)
    run = simulate(base.changed({"duration": 90, "communication.delay": delay, "events": [lie]}))
    outside = np.any([run.metrics[name] > most for name, most in ACCURATE.items()], axis=0)
    print(f"{count} CIGs, {delay} s: {(recovery := run.trace['time_s'][outside][-1] - 50):.1f} s")
    assert not outside[-1] and (recovery < 25) == in_time
    assert all(during(run, name, 25).max() < most for name, most in SAFE.items())
