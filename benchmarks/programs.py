"""Prints what one agent's tick costs for each kind of controller: `python benchmarks/programs.py`.

The figure is the CPU time of all processes, so a busy machine changes it little. It needs a C compiler, and
the test extra. Start-up is left out, and so are plant and links: only `tell` and `act` are timed.
"""

import statistics
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import psutil

from gridchorus import Scenario
from gridchorus._running.plan import make_plan
from gridchorus_agents.kinds import controller_for
from gridchorus_wire.messages import Measurement, Message, Setpoints

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))
TICKS, REPEATS = 10_000, 5


def cpu_time():
    children = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in children)


def cost(scenario):
    """Returns the median CPU time of a tick with two neighbours, in µs."""
    controller = controller_for(make_plan(scenario._spec).agents["cig2"])
    controller.open()
    values, held = dict.fromkeys(scenario._spec.fields_of("cig2"), 0.1234567890123), Setpoints(omega=314.159)
    times = [cpu_time()]
    for tick in range(TICKS * REPEATS):
        controller.tell(
            Measurement(tick, tick * 0.025, 314.1592653, 399.98765, 21e3 / 7, 9e3 / 7, False, held), 0
        )
        controller.act([Message("cig1", tick, values), Message("cig3", tick, values)])
        if (tick + 1) % TICKS == 0:
            times.append(cpu_time())
    controller.close()
    return statistics.median(b - a for a, b in pairwise(times)) / TICKS * 1e6


if __name__ == "__main__":
    from external import build_dapi, write_scenario
    from fmus import CONTROL, build_fmu

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        build_fmu(folder, 2)
        files = {
            "DAPI as a Python law": ROOT / "examples" / "dapi.yaml",
            "DAPI in C": build_dapi(folder),
            "The tests' FMU": write_scenario(folder, CONTROL),
        } | {path: path for path in sys.argv[1:]}
        for title, file in files.items():
            print(f"| {title} | {cost(Scenario(file)):.0f} µs |", flush=True)
