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
from functools import partial
from pathlib import Path
from statistics import median
from types import SimpleNamespace

import click
import psutil
from ring import write_ring

HERE = Path(__file__).resolve().parent
COMMAND = [sys.executable, "-m", "gridchorus"]
TICK = 0.025
TICKS = {4: 1600, 16: 400, 64: 100}
"""Of a run on the virtual clock, by the number of agents."""
OPTIONS = SimpleNamespace(repeats=3, agents=(), share=1.0)
"""From the command line. `share` scales the length of every run."""
ROLES = {
    "gridchorus_agents": "agent",
    "gridchorus_plant": "plant",
    "gridchorus_broker.emulator": "link emulator",
    "gridchorus_broker.embedded": "broker",
    "gridchorus_broker.server": "broker's parent",
}
SCRATCH = tempfile.TemporaryDirectory(prefix="gridchorus-bench-")
WORK = Path(SCRATCH.name)


def output(*command, statuses=(0,), **options):
    done = subprocess.run(
        list(map(str, command)), cwd=WORK, capture_output=True, text=True, timeout=1800, **options
    )
    if done.returncode not in statuses:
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


def run(scenario, *options, statuses=(0,)):
    output(*run_command(scenario, *options), statuses=statuses)
    return summary()


def peer(script, *arguments):
    return float(output(sys.executable, HERE / script, *arguments).split()[-1])


def scaled(duration):
    return max(round(duration * OPTIONS.share / TICK), 10) * TICK


def sizes():
    """Agents, and the ticks that they run for."""
    for count in OPTIONS.agents or TICKS:
        yield count, round(scaled(TICKS.get(count, 6400 // count) * TICK) / TICK)


def tick_rate(count, ticks, *options, law="paper", delay=0.0):
    done = run(write_ring(WORK, count, ticks * TICK, law, delay), *options)
    return done["ticks"] / done["timing"]["elapsed_s"]


def compare(title, ours, theirs, unit):
    """`theirs` is one measurement, or several by name."""
    theirs = theirs if isinstance(theirs, dict) else {"": theirs}
    rounds = [[measure() for measure in (ours, *theirs.values())] for _ in range(OPTIONS.repeats)]
    own, *others = zip(*rounds, strict=True)
    for name, values in zip(theirs, others, strict=True):
        ratios = sorted(a / b for a, b in zip(own, values, strict=True))
        print(
            f"{title}{name}: {median(own):.4g} against {median(values):.4g} {unit}; "
            f"ratio {median(ratios):.3g} ({ratios[0]:.3g} to {ratios[-1]:.3g})"
        )


def helics():
    """Links without delay."""
    for count, ticks in sizes():
        compare(
            f"{count} agents on Mosquitto, and on HELICS",
            partial(tick_rate, count, ticks, "--broker", "mosquitto"),
            partial(peer, "peer_helics.py", count, ticks, 3),
            "ticks/s",
        )


def delayed():
    """Links with a delay of one period, on which no inbox waits for an outbox. `paper` diverges on them."""
    for count, ticks in sizes():
        compare(
            f"{count} agents with 25 ms links on Mosquitto, and on HELICS",
            partial(tick_rate, count, ticks, "--broker", "mosquitto", law="resilient", delay=TICK),
            {f" in {n} steps a tick": partial(peer, "peer_helics.py", count, ticks, n) for n in (3, 2)},
            "ticks/s",
        )


def embedded():
    for count, ticks in sizes():
        compare(
            f"{count} agents on the embedded broker, and on Mosquitto",
            lambda c=count, t=ticks: 1000 / tick_rate(c, t, "--broker", "embedded"),
            lambda c=count, t=ticks: 1000 / tick_rate(c, t, "--broker", "mosquitto"),
            "ms a tick",
        )


def transports():
    for count, ticks in sizes():
        compare(
            f"{count} agents in memory, and on Mosquitto",
            partial(tick_rate, count, ticks, "--transport", "memory"),
            partial(tick_rate, count, ticks, "--broker", "mosquitto"),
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
        return 1000 / tick_rate(count, round(scaled(duration) / TICK), *options, law="resilient")

    memory = ("--transport", "memory")
    for small, duration in ((8, 20), (40, 10)):
        compare(
            f"{10 * small} CIGs and {small}, in memory",
            partial(tick_ms, 10 * small, duration, *memory),
            partial(tick_ms, small, duration, *memory),
            "ms a tick",
        )
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for title, counts, options in (
        ("memory", (4, 16, 64, 256, 1000), memory),
        ("mqtt (Mosquitto)", (4, 16, 64), ("--broker", "mosquitto")),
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
    if OPTIONS.share == 1:
        figure.savefig(HERE.parent / "docs/scaling.png", dpi=110)


def cpu():
    """Where the processor time of a tick goes. Other load on the machine changes this least."""
    for count in OPTIONS.agents or (16,):
        for broker, delay in (("mosquitto", 0), ("mosquitto", TICK), ("embedded", 0)):
            costs = ", ".join(f"{name} {cost:.0f}" for name, cost in cpu_costs(count, broker, delay).items())
            print(f"µs an agent and tick, {count} agents with {1000 * delay:g} ms links on {broker}: {costs}")
        rate = tick_rate(count, round(scaled(60) / TICK), "--transport", "memory")
        print(f"all of it in one process: {1e6 / rate / count:.0f}")


def cpu_costs(count, broker, delay):
    trace = WORK / "run/trace.csv"
    trace.unlink(missing_ok=True)

    def rows():
        return trace.read_bytes().count(b"\n") if trace.exists() else 0

    command = run_command(
        write_ring(WORK, count, 3600, "resilient" if delay else "paper", delay), "--broker", broker
    )
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while rows() < 50:
            if process.poll() is not None:
                raise click.ClickException(f"the run ended early: {summary()['message']}")
            time.sleep(0.2)
        children, spent = process.children(True), Counter()
        first, before = rows(), [sum(child.cpu_times()[:2]) for child in children]
        time.sleep(max(6 * OPTIONS.share, 2))
        for child, earlier in zip(children, before, strict=True):
            spent[role(child)] += sum(child.cpu_times()[:2]) - earlier
        shares = (rows() - first) * count
        process.terminate()
    return {name: 1e6 * time_s / shares for name, time_s in (*spent.items(), ("in all", spent.total()))}


def role(process):
    """Raises LookupError for a process that has only just been forked."""
    return "broker" if process.name() == "mosquitto" else ROLES[process.cmdline()[4]]


def wall_run(count, duration, broker="mosquitto", delay=0.0):
    scenario = write_ring(WORK, count, scaled(duration), "resilient", delay)
    done = run(scenario, "--clock", "wall", "--broker", broker, statuses=(0, 1))
    deadlines, timing = done["deadlines"], done["timing"]
    missed = (deadlines["missed"] + deadlines["late_messages"] / 2) / deadlines["total"]  # two links an agent
    print(
        f"{count} agents with {1000 * delay:g} ms links on {broker}, {done['time_s']:g} s on the wall clock: "
        f"{100 * missed:.3f} % of deadlines missed, round trip {1000 * timing['round_trip_s']:.1f} ms, "
        f"last tick {1000 * timing['final_lag_s']:.1f} ms late, worst {1000 * timing['max_lag_s']:.0f} ms"
    )
    return missed if done["status"] == "completed" else 1.0


def wall():
    """The most agents that miss under 1 % of their deadlines, counting in fours, from `--agents` if given."""
    for broker, delay in (("mosquitto", 0), ("mosquitto", TICK), ("embedded", 0)):
        count, kept = min(OPTIONS.agents or (24 if broker == "mosquitto" else 8,)), {0: True}
        while not (kept.get(count) and kept.get(count + 4) is False) and count > 0:
            if count not in kept:
                kept[count] = wall_run(count, 20, broker, delay) < 0.01
            else:
                count += 4 if kept[count] else -4
        print(f"With {1000 * delay:g} ms links on {broker}, {max(count, 0)} agents keep real time.")


def drift():
    wall_run(min(OPTIONS.agents or (32,)), 600)


def memory():
    """Peak resident sizes while the plant runs. The report comes after that."""
    for broker, duration in (
        ("mosquitto", scaled(30)),
        ("mosquitto", scaled(300)),
        ("embedded", scaled(300)),
    ):
        command = run_command(write_ring(WORK, 4, duration, "resilient"), "--broker", broker)
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        peaks = {}
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, LookupError):
                resident = {role(child): child.memory_info().rss for child in process.children(True)}
                if "plant" in resident:
                    for name, size in (resident | {"launcher": process.memory_info().rss}).items():
                        peaks[name] = max(peaks.get(name, 0), size / 2**20)
            time.sleep(0.2)
        print(
            f"MiB in a run of {duration:g} s on {broker}:",
            ", ".join(f"{name} {size:.1f}" for name, size in sorted(peaks.items())),
        )


def start():
    def first_tick(broker):
        began = time.time()
        return (
            run("case1", "--set", "duration=0.1", "--broker", broker)["timing"]["first_tick_unix_s"] - began
        )

    for title, measure in (
        ("--help", lambda: seconds(*COMMAND, "--help")),
        ("check case1", lambda: seconds(*COMMAND, "check", "case1")),
        *((f"first tick on {broker}", partial(first_tick, broker)) for broker in ("mosquitto", "embedded")),
        (
            "case1 in memory, the whole command",
            lambda: seconds(*run_command("case1", "--transport", "memory")),
        ),
        *(
            (
                f"case1 on {broker}, the whole command",
                partial(seconds, *run_command("case1", "--broker", broker)),
            )
            for broker in ("mosquitto", "embedded")
        ),
    ):
        print(f"{title}: {median(measure() for _ in range(OPTIONS.repeats)):.2f} s")
    cold = os.environ | {"NUMBA_CACHE_DIR": str(WORK / "empty")}
    took = seconds(*run_command("case1", "--set", "duration=0.1"), env=cold)
    print(f"a first run, with the compile: {took:.1f} s")


def report():
    """For the hour, the last ten seconds of a short run's files are repeated."""
    run(write_ring(WORK, 64, 20), "--transport", "memory")
    folder, end = WORK / "run", 10 * max(round(360 * OPTIONS.share), 3)
    for name in ("trace.csv", "links.csv"):
        rows = [line.split(",", 1) for line in (folder / name).read_text().splitlines(keepends=True)[1:]]
        tail = [(float(at), rest) for at, rest in rows if float(at) > 10]
        with (folder / name).open("a") as file:
            for shift in range(10, end - 10, 10):
                file.writelines(f"{at + shift:.3f},{rest}" for at, rest in tail)
    ending = {"time_s": end, "ticks": round(end / TICK)}
    for name, changes in (("setup.json", {"duration": end}), ("summary.json", ending)):
        (folder / name).write_text(json.dumps(json.loads((folder / name).read_text()) | changes))
    took = seconds(*COMMAND, "report", folder)
    trace, page = ((folder / name).stat().st_size / 1e6 for name in ("trace.csv", "report.html"))
    print(f"report of 64 CIGs and {end} s: {took:.0f} s, from {trace:.0f} MB of trace to {page:.1f} MB")


PARTS = {
    part.__name__: part
    for part in (
        helics,
        delayed,
        embedded,
        transports,
        cpu,
        dpsim,
        scaling,
        memory,
        start,
        report,
        wall,
        drift,
    )
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--agents", multiple=True, type=click.IntRange(4), help="A size, in place of the usual ones.")
@click.option("--repeats", type=click.IntRange(1), help="Of each comparison.  [default: 3]")
@click.option("--brief", is_flag=True, help="Runs of a tenth the length, once: a trial, and not a figure.")
def main(parts, agents, repeats, brief):
    vars(OPTIONS).update(agents=agents, repeats=repeats or (1 if brief else 3), share=0.1 if brief else 1.0)
    sys.stdout.reconfigure(line_buffering=True)
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with SCRATCH:
        for law in ("paper", "resilient"):  # fills the caches
            run(write_ring(WORK, 4, 0.1, law), "--transport", "memory")
        for name in parts or PARTS:
            began = time.perf_counter()
            PARTS[name]()
            print(f"({name} took {time.perf_counter() - began:.0f} s)")


if __name__ == "__main__":
    main()
