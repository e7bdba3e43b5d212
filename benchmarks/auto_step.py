"""Measures `grid.step: auto` against the last release at its default step, and the scenario `day`.

`python benchmarks/auto_step.py [PAIRS]` needs a git clone, from which it takes the release.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil
from ring import write_ring

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "e34b187"
TIMER = """
import json, sys, time
from gridchorus import Scenario
for line in sys.stdin:
    path, changes = json.loads(line)
    scenario = Scenario(path).changed(changes)
    began = time.process_time()
    run = scenario.simulate()
    print(json.dumps([time.process_time() - began, run.status, list(run.trace["cig1.v_v"])]), flush=True)
"""


def load_steps(every):
    return [{"at": every / 2, "for": every / 2, "every": every, "do": "set_load", "load": "load1", "r": 2.4}]


PFQV = {"law": "pfqv", "ramp": 1, "p_droop": 9.4e-5, "q_droop": 1.3e-3, "power_filter": 31.41}
SLOW_GAINS = {"coupling": 0.1, "start": 5}
CASES = {
    "25 ms, paper, 2 min": {"duration": 120, "events": load_steps(60)},
    "25 ms, resilient, 2 min": {
        "duration": 120,
        "events": load_steps(60),
        "cig_defaults.control.law": "resilient",
    },
    "1 s, pfqv, 30 min": {
        "duration": 1800,
        "events": load_steps(600),
        "communication.period": 1,
        "cig_defaults.control": PFQV | {"frequency": SLOW_GAINS, "voltage": SLOW_GAINS},
        "cigs.cig1.control": {"frequency": {"pinning": 0.5}, "voltage": {"pinning": 0.5}},
    },
}


@contextlib.contextmanager
def timer(root):
    """Yields a function that times `simulate()` in a process with the source under `root`."""
    path = os.pathsep.join(str(root / part) for part in ("", "wire", "agents", "plant", "broker"))
    options = {"cwd": root, "env": os.environ | {"PYTHONPATH": path}, "text": True}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-W", "ignore", "-c", TIMER], **pipes, **options) as process:

        def measure(scenario, changes):
            print(json.dumps([str(scenario), changes]), file=process.stdin, flush=True)
            seconds, status, volts = json.loads(process.stdout.readline())
            if status != "completed":
                sys.exit(f"the run under {root} {status}")
            return seconds, volts

        yield measure


def against_the_release(work, pairs):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(work / "release")
    ring = write_ring(work, 5, 1)
    with timer(work / "release") as old, timer(ROOT) as new:
        for title, changes in CASES.items():
            auto = changes | {"grid.step": "auto"}
            # The first pair compiles, and shows that both compute the same.
            apart = max(abs(a - b) for a, b in zip(old(ring, changes)[1], new(ring, auto)[1], strict=True))
            rounds = [
                (old(ring, changes)[0], new(ring, auto)[0], new(ring, changes)[0]) for _ in range(pairs)
            ]
            ratios = sorted(before / after for before, after, _ in rounds)
            before, after, fixed = map(median, zip(*rounds, strict=True))
            print(
                f"Five CIGs, {title}: release {before:.3f} s, default step {fixed:.3f} s, "
                f"auto {after:.3f} s; ratio {median(ratios):.3g} ({ratios[0]:.3g} to {ratios[-1]:.3g}); "
                f"{apart:.3f} V apart"
            )


def day(work, hours):
    command = [sys.executable, "-m", "gridchorus", "run", "day", "--transport", "memory", "--force"]
    command += [
        "--out",
        work / "day",
        "--set",
        f"duration={hours} h",
        *["--set", "expect=[]"] * (hours != 24),
    ]
    began, running, peak = time.perf_counter(), 0, 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error, OSError, ValueError):
            peak = max(peak, size := process.memory_info().rss / 2**20)
            if not json.loads((work / "day/summary.json").read_text())["finished"]:
                running = max(running, size)
        time.sleep(0.1)
    took, summary = time.perf_counter() - began, json.loads((work / "day/summary.json").read_text())
    if process.returncode:
        sys.exit(f"the day failed: {summary['message']}")
    print(
        f"{hours} h of day: {took:.1f} s, of which {summary['timing']['elapsed_s']:.1f} s are its ticks; "
        f"{running:.0f} MiB during the ticks, and {peak:.0f} MiB with the report"
    )


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory(prefix="gridchorus-bench-") as folder:
        against_the_release(Path(folder), int(sys.argv[1]) if sys.argv[1:] else 9)
        for hours in (0.1, 2.4, 24):  # the first fills the kernel's cache
            day(Path(folder), hours)
