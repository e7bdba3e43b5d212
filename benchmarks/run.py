"""Measures the figures in docs/performance.md: `python benchmarks/run.py [PART]...`.

Runs that are compared are interleaved, and the median of their ratios is reported, as machines are noisy.
"""

import contextlib
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from statistics import median

import click
import psutil
from ring import write_ring

HERE = Path(__file__).resolve().parent
COMMAND = [sys.executable, "-m", "gridchorus"]
REPEATS = 5
SCRATCH = tempfile.TemporaryDirectory(prefix="gridchorus-bench-")
WORK = Path(SCRATCH.name)


def output(*command, **options):
    done = subprocess.run(
        list(map(str, command)), cwd=WORK, capture_output=True, text=True, timeout=1800, **options
    )
    if done.returncode:
        raise click.ClickException(done.stdout + done.stderr)
    return done.stdout


def seconds(*command, **options):
    began = time.perf_counter()
    output(*command, **options)
    return time.perf_counter() - began


def run_command(scenario, *options):
    return [*COMMAND, "run", str(scenario), "--out", str(WORK / "run"), "--force", *options]


def summary():
    return json.loads((WORK / "run/summary.json").read_text())


def run(scenario, *options):
    output(*run_command(scenario, *options))
    return summary()


def peer(script, *arguments):
    return float(output(sys.executable, HERE / script, *arguments).split()[-1])


def compare(title, ours, theirs, unit):
    pairs = [(ours(), theirs()) for _ in range(REPEATS)]
    ratios = sorted(a / b for a, b in pairs)
    a, b = (median(values) for values in zip(*pairs, strict=True))
    spread = f"{ratios[0]:.3g} to {ratios[-1]:.3g}"
    print(f"{title}: {a:.4g} against {b:.4g} {unit}; ratio {median(ratios):.3g} ({spread})")


def helics():
    for count, ticks in ((4, 1600), (16, 400), (64, 100)):
        scenario = write_ring(WORK, count, ticks * 0.025)
        compare(
            f"{count} agents on Mosquitto, and on HELICS",
            lambda s=scenario, t=ticks: t / run(s, "--broker", "mosquitto")["timing"]["elapsed_s"],
            lambda c=count, t=ticks: peer("peer_helics.py", c, t),
            "ticks/s",
        )


def dpsim():
    from gridchorus._running.plan import make_plan
    from gridchorus._scenario import load_spec
    from gridchorus_plant.plant import Plant

    config = make_plan(load_spec("case1", ["start=steady"])).plant

    def plant_alone():
        plant = Plant(config)
        began = time.perf_counter()
        for _ in range(config.ticks):
            plant.open_tick()
            plant.advance()
        return plant.time / (time.perf_counter() - began)

    compare("The plant alone, and DPsim", plant_alone, lambda: peer("peer_dpsim.py", 1), "times real time")


def scaling():
    from matplotlib.figure import Figure

    def tick_ms(count, duration, *options):
        done = run(write_ring(WORK, count, duration, "resilient"), *options)
        return 1000 * done["timing"]["elapsed_s"] / done["ticks"]

    memory = ("--transport", "memory")
    compare(
        "80 CIGs and 8, in memory",
        lambda: tick_ms(80, 20, *memory),
        lambda: tick_ms(8, 20, *memory),
        "ms a tick",
    )
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for title, counts, options in (
        ("memory", (4, 16, 64, 256, 1000), memory),
        ("mqtt (Mosquitto)", (4, 16, 64), ()),
    ):
        costs = [tick_ms(count, 10, *options) for count in counts]
        print(
            f"{title}, ms a tick:",
            ", ".join(f"{n} CIGs {ms:.3g}" for n, ms in zip(counts, costs, strict=True)),
        )
        axes.loglog(counts, costs, "o-", label=title)
    axes.axhline(25, color="grey", linestyle=":", label="real time at 25 ms")
    axes.set(xlabel="CIGs", ylabel="Time a tick (ms)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(HERE.parent / "docs/scaling.png", dpi=110)


def cpu():
    """Where the processor time of a tick goes, with 16 agents."""
    count, trace = 16, WORK / "cpu/trace.csv"
    command = [*COMMAND, "run", write_ring(WORK, count, 60), "--out", trace.parent]

    def rows():
        return trace.read_bytes().count(b"\n") if trace.exists() else 0

    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while rows() < 100 and process.poll() is None:
            time.sleep(0.2)
        children, spent = process.children(True), Counter()
        first, before = rows(), [sum(child.cpu_times()[:2]) for child in children]
        time.sleep(3)
        for child, earlier in zip(children, before, strict=True):
            spent[role(child)] += sum(child.cpu_times()[:2]) - earlier
        shares = (rows() - first) * count
    print("µs an agent and tick:", ", ".join(f"{name} {1e6 * t / shares:.0f}" for name, t in spent.items()))
    done = run(write_ring(WORK, count, 60), "--transport", "memory")
    print(f"all of it in one process: {1e6 * done['timing']['elapsed_s'] / done['ticks'] / count:.0f}")


def role(process):
    return "mosquitto" if process.name() == "mosquitto" else process.cmdline()[3]


def wall_run(count, duration):
    done = run(write_ring(WORK, count, duration, "resilient"), "--clock", "wall", "--broker", "mosquitto")
    deadlines, timing = done["deadlines"], done["timing"]
    missed = (deadlines["missed"] + deadlines["late_messages"] / 2) / deadlines["total"]  # two links an agent
    print(
        f"{count} agents, {duration} s on the wall clock: {100 * missed:.3f} % of deadlines missed, "
        f"last tick {1000 * timing['final_lag_s']:.1f} ms late, worst {1000 * timing['max_lag_s']:.0f} ms"
    )
    return missed


def wall():
    count = 24
    while wall_run(count, 20) < 0.01:
        count += 4


def drift():
    wall_run(32, 600)


def memory():
    """Peak resident sizes while the plant runs. The report comes after that."""
    for duration in (30, 300):
        process = psutil.Popen(
            run_command(write_ring(WORK, 4, duration, "resilient")), stdout=subprocess.DEVNULL
        )
        peaks = {}
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, IndexError):
                sizes = {role(child): child.memory_info().rss for child in process.children(True)}
                if "gridchorus_plant" in sizes:
                    for name, size in (sizes | {"launcher": process.memory_info().rss}).items():
                        peaks[name] = max(peaks.get(name, 0), size / 2**20)
            time.sleep(0.2)
        print(
            f"MiB in a run of {duration} s:",
            ", ".join(f"{name} {size:.1f}" for name, size in sorted(peaks.items())),
        )


def start():
    def first_tick():
        began = time.time()
        return run("case1", "--set", "duration=0.1")["timing"]["first_tick_unix_s"] - began

    for title, measure in (
        ("--help", lambda: seconds(*COMMAND, "--help")),
        ("check case1", lambda: seconds(*COMMAND, "check", "case1")),
        ("first tick over Mosquitto", first_tick),
        (
            "case1 in memory, the whole command",
            lambda: seconds(*run_command("case1", "--transport", "memory")),
        ),
        ("case1 over Mosquitto, the whole command", lambda: seconds(*run_command("case1"))),
    ):
        print(f"{title}: {median(measure() for _ in range(REPEATS)):.2f} s")
    cold = os.environ | {"NUMBA_CACHE_DIR": str(WORK / "empty")}
    took = seconds(*run_command("case1", "--set", "duration=0.1"), env=cold)
    print(f"a first run, with the compile: {took:.1f} s")


def report():
    """For the hour, the last ten seconds of a short run's files are repeated."""
    run(write_ring(WORK, 64, 20), "--transport", "memory")
    folder = WORK / "run"
    for name in ("trace.csv", "links.csv"):
        rows = [line.split(",", 1) for line in (folder / name).read_text().splitlines(keepends=True)[1:]]
        tail = [(float(at), rest) for at, rest in rows if float(at) > 10]
        with (folder / name).open("a") as file:
            for shift in range(10, 3590, 10):
                file.writelines(f"{at + shift:.3f},{rest}" for at, rest in tail)
    for name, key in (("setup.json", "duration"), ("summary.json", "time_s")):
        (folder / name).write_text(json.dumps(json.loads((folder / name).read_text()) | {key: 3600}))
    took = seconds(*COMMAND, "report", folder)
    trace, page = ((folder / name).stat().st_size / 1e6 for name in ("trace.csv", "report.html"))
    print(f"report of 64 CIGs and an hour: {took:.0f} s, from {trace:.0f} MB of trace to {page:.1f} MB")


PARTS = {part.__name__: part for part in (helics, cpu, dpsim, scaling, memory, start, report, wall, drift)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts):
    sys.stdout.reconfigure(line_buffering=True)
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with SCRATCH:
        run("case1", "--set", "duration=0.1")  # fills the caches
        for name in parts or PARTS:
            PARTS[name]()


if __name__ == "__main__":
    main()
