"""Prints the tables in docs/faults.md: `python benchmarks/laws.py`."""

import tempfile

from gridchorus import Scenario

LAWS = {
    "paper": Scenario("case1"),
    "pfqv": Scenario("case4"),
    "resilient": Scenario("case1").changed({"cig_defaults.control.law": "resilient"}),
}
STEP = {"at": 12, "do": "set_load", "load": "load1", "r": 2.4, "x": 1.6}


def links(loss=0, delay=0):
    return {"communication.loss": loss, "communication.delay": delay}


def events(first, last=None):
    return {"events": [{"at": 10, **first}, STEP, *([{"at": 20, **last}] if last else [])]}


FAULTS = {
    "none": {},
    "10 % loss": links(loss=0.1),
    "25 ms delay": links(delay=0.025),
    "50 % loss, 200 ms": links(0.5, 0.2),
    "30 % loss, 1 s": links(0.3, 1),
    "split in two, then healed": events({"do": "partition", "groups": [["cig1", "cig2"]]}, {"do": "heal"}),
    "pinned agent restarted": events(
        {"do": "kill_agent", "cig": "cig1"}, {"do": "start_agent", "cig": "cig1"}
    ),
    "pinned agent dead": events({"do": "kill_agent", "cig": "cig1"}),
}
BEYOND = {
    "30 % loss, 2 s": links(0.3, 2),
    "30 % loss, 4 s": links(0.3, 4),
    "30 % loss, 8 s": links(0.3, 8),
    "90 % loss, 200 ms": links(0.9, 0.2),
    "99 % loss, 200 ms": links(0.99, 0.2),
    "split between neighbours, cig1 and cig3 from the rest": events(
        {"do": "partition", "groups": [["cig1", "cig3"]]}
    ),
    "line2 open, links left up": events({"do": "open_line", "line": "line2"}),
}


def cell(scenario, changes, duration):
    """The worst of the run's last five seconds."""
    with tempfile.TemporaryDirectory() as folder:
        run = scenario.changed({"duration": duration, "events": [STEP]} | changes).run(folder)
        if run.status != "completed":
            return f"{run.status} at {run.summary['time_s']:.0f} s"
        v, f, p, q = (
            run.metrics[name][-200:].max()
            for name in ("mean_voltage_error", "frequency_error", "p_sharing_error", "q_sharing_error")
        )
    return f"{100 * v:.2f} / {1000 * f:.0f} / {100 * p:.1f} / {100 * q:.1f}"


if __name__ == "__main__":
    print("| Faults |", " | ".join(f"`{law}`" for law in LAWS), "|\n| --- | --- | --- | --- |")
    for title, changes in FAULTS.items():
        print(
            f"| {title} |",
            " | ".join(cell(scenario, changes, 45) for scenario in LAWS.values()),
            "|",
            flush=True,
        )
    print("\n| Faults | `resilient` |\n| --- | --- |")
    for title, changes in BEYOND.items():
        print(f"| {title} | {cell(LAWS['resilient'], changes, 90)} |", flush=True)
