"""Measures how CPU time grows with size, for docs/performance.md: `python benchmarks/growth.py`.

Each case prepares an input of some size and returns the call that is timed. A ratio near 10 is linear.
"""

import tempfile
import time
import warnings
from pathlib import Path
from random import Random

from ring import write_ring

from gridchorus import Scenario


def load_steps(count, **more):
    """Returns steps of one load, in random order of time."""
    rng = Random(count)
    return [
        {"at": rng.uniform(0, 19), "do": "set_load", "load": "load1", "r": rng.uniform(3, 4), **more}
        for _ in range(count)
    ]


def applied(**more):
    def case(count, folder):
        simulation, events = Scenario("case1").start(), load_steps(count, **more)
        return lambda: [simulation.apply(event) for event in events]

    return case


def events_run(count, folder):
    data = {"extends": "case1", "duration": 20, "events": load_steps(count)}
    return lambda: Scenario(data).simulate()


def profiles_read(loads, rows, folder):
    rng, names = Random(0), [f"house{n}" for n in range(loads)]
    lines = [["time", *names], *([row, *(rng.randrange(1000, 2000) for _ in names)] for row in range(rows))]
    (file := folder / f"{loads}x{rows}.csv").write_text(
        "".join(",".join(map(str, one)) + "\n" for one in lines)
    )
    data = {
        "extends": "case1",
        "grid": {"loads": {name: {"bus": "bus2", "p": 1000} for name in names}},
        "profiles": [{"file": str(file), "column": name, "key": "p", "load": name} for name in names],
    }
    return lambda: Scenario(data)


def ring_run(count, folder):
    file = write_ring(folder, count, duration=1)
    return lambda: Scenario(file).simulate()


def ticks_stepped(count, folder):
    simulation = Scenario("case1").changed({"duration": 1000}).start()
    return lambda: [simulation.step() for _ in range(count)]


CASES = [
    ("`sim.apply`, events in random order", 300, applied()),
    ("`sim.apply`, overlapping events with `for`", 300, applied(**{"for": 5})),
    ("`sim.apply`, events with `every`", 100, applied(every=5)),
    ("`sim.step`, ticks", 1000, ticks_stepped),
    ("Reading and running a scenario, events", 400, events_run),
    ("Reading and running a ring, CIGs", 50, ring_run),
    ("Reading a profile, rows", 5000, lambda count, folder: profiles_read(1, count, folder)),
    ("Reading profiles of one file, columns", 15, lambda count, folder: profiles_read(count, 500, folder)),
]


def seconds(case, size):
    with tempfile.TemporaryDirectory() as folder:
        call = case(size, Path(folder))
        began = time.process_time()
        call()
        return time.process_time() - began


def main():
    warnings.simplefilter("ignore")
    Scenario("case1").simulate()  # fills the caches
    print("| What grows | n | CPU time at n | at 10 n | Ratio |\n| --- | --- | --- | --- | --- |")
    for title, size, case in CASES:
        small, large = seconds(case, size), seconds(case, 10 * size)
        print(f"| {title} | {size} | {small:.2f} s | {large:.2f} s | {large / small:.1f} |", flush=True)


if __name__ == "__main__":
    main()
