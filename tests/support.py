"""What many tests need."""

import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from gridchorus_broker.private import find_mosquitto
from in_process import call_main

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "gridchorus"]
BROKERS = ["mosquitto", "embedded"]


def need(present, what):
    """Skips on a user's machine that lacks `what`. In CI nothing may skip."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def need_broker(kind):
    need(kind != "mosquitto" or find_mosquitto(), "Mosquitto")


def cli(*arguments, status=0, **options):
    """Runs the command in this process, and checks its exit status and that it printed no traceback.

    The options are `cwd`, `env` and `input`, and they and the result are those of `subprocess.run`.
    """
    return _checked(call_main(list(map(str, arguments)), **options), status)


def cli_process(*arguments, status=0, timeout=240, **options):
    """Does what `cli` does in a new process, for tests of imports, limits and the like. It costs seconds."""
    command = [*COMMAND, *map(str, arguments)]
    return _checked(
        subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options), status
    )


def _checked(done, status):
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def wait_for(condition, what, timeout=60):
    """Polls until `condition()` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.02)
    return result


def at(run, column, time_s):
    """One value of a run's trace."""
    return run.trace[column][abs(run.trace["time_s"] - time_s).argmin()]


def table(run, key):
    """A trace quantity such as `v_v`, as an array of (tick, CIG)."""
    return np.array([values for name, values in run.trace.items() if name.endswith(f".{key}")]).T


def during(run, metric, start, end=math.inf):
    """A metric's values for start <= t < end."""
    time_s = run.trace["time_s"]
    values = run.metrics[metric][(time_s >= start) & (time_s < end)]
    assert len(values)
    return values


def event(at, do, **keys):
    return {"at": at, "do": do, **keys}


def on_time(simulate, scenario, transport="mqtt"):
    """A wall-clock run that missed no deadline, which a busy machine may not allow at the first try."""
    for _ in range(4):
        run = simulate(scenario, clock="wall", transport=transport)
        deadlines = run.summary.get("deadlines", {})
        if not (deadlines.get("missed") or deadlines.get("late_messages")):
            return run
    raise AssertionError(f"no run without a missed deadline: {deadlines}")
