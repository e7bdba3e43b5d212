"""Measures what studies cost, for docs/performance.md: `python benchmarks/studies.py`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
from ring import write_ring

from gridchorus import Scenario
from gridchorus.rl import parallel_env


def stress_seconds():
    """The bound is one that no schedule breaks, so that all 200 are run."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["stress", "stress_resilient", "--set", "expect.0.max=10", "--runs", "200", "--out", folder]
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "gridchorus", *command], check=True, capture_output=True, timeout=900
        )
        return time.perf_counter() - began


def simulate_seconds(scenario):
    """The whole call, and its ticks alone."""
    began = time.perf_counter()
    run = scenario.simulate()
    return time.perf_counter() - began, run.summary["timing"]["elapsed_s"]


def steps_a_second(env):
    env.reset()
    actions, steps, began = {agent: np.zeros(4) for agent in env.agents}, 0, time.perf_counter()
    while env.agents:
        env.step(actions)
        steps += 1
    return steps / (time.perf_counter() - began)


def modes_seconds(scenario):
    began = time.process_time()
    states = len(scenario.modes().eigenvalues)
    return f"{states} modes in {time.process_time() - began:.2f} s"


def main():
    case1 = Scenario("case1")
    case1.simulate()  # fills the caches
    whole, ticks = map(median, zip(*(simulate_seconds(case1) for _ in range(9)), strict=True))
    print(f"simulate() of case 1: {whole:.3f} s, of which {ticks:.3f} s are its ticks")
    for count in (1, 10):
        env = parallel_env(Scenario("lossy"), ticks=count)
        print(f"RL on lossy, ticks={count}: {median(steps_a_second(env) for _ in range(5)):.0f} steps/s")
    with tempfile.TemporaryDirectory() as folder:
        for count in (4, 4, 16, 64):  # the first fills the caches
            print(
                f"modes() of a ring of {count} CIGs:",
                modes_seconds(Scenario(write_ring(Path(folder), count, 60))),
            )
    print(f"200 stress runs of 40 s on four CIGs: {median(stress_seconds() for _ in range(3)):.1f} s")


if __name__ == "__main__":
    main()
