"""Prints the tables in docs/faults.md: `python benchmarks/laws.py`."""

import numpy as np

from gridchorus import Scenario

LAWS = {"paper": Scenario("case1"), "pfqv": Scenario("case4")} | {
    law: Scenario("case1").changed({"cig_defaults.control.law": law}) for law in ("resilient", "guarded")
}
FIELDS = {
    "paper": {"frequency": "omega", "voltage": "x"},
    "pfqv": {"frequency": "omega", "voltage": "v"},
    "resilient": {"frequency": "omega_set", "voltage": "wave", "power": "d"},
    "guarded": {"frequency": "omega_set", "voltage": "wave", "power": "d"},
}
"""The field in which each law tells its neighbours of each thing."""
ACCURACY = {
    "mean_voltage_error": 1e-3,
    "frequency_error": 5e-3,
    "p_sharing_error": 0.01,
    "q_sharing_error": 0.01,
}
STEP = {"at": 12, "do": "set_load", "load": "load1", "r": 2.4, "x": 1.6}
BEGIN, END = 10, 20


def links(loss=0, delay=0):
    return {"communication.loss": loss, "communication.delay": delay}


def lasting(*faults):
    return {"events": [*({"at": BEGIN, **fault} for fault in faults), STEP]}


def passing(*faults):
    return lasting(*({"for": END - BEGIN, **fault} for fault in faults))


def lie(about, add, sender="cig2"):
    return {"do": "tamper", "sender": sender, "field": about, "add": add}


def sensor(field, **how):
    return passing({"do": "tamper", "sensor": "cig2", "field": field, **how})


SPLIT = {"do": "partition", "groups": [["cig1", "cig3"]]}
KILL = {"do": "kill_agent", "cig": "cig1"}
CLOCKS = {
    "cigs.cig1.clock": {"drift": "50 ppm"},
    "cigs.cig2.clock": {"every": 2},
    "cigs.cig4.clock": {"every": 2, "phase": 1, "drift": "-50 ppm"},
}
FAULTS = {
    "none": {},
    "10 % loss": links(loss=0.1),
    "25 ms delay": links(delay=0.025),
    "50 % loss, 200 ms": links(0.5, 0.2),
    "30 % loss, 1 s": links(0.3, 1),
    "9600 bit/s": {"communication.bandwidth": 9600},
    "all links jammed for 0.8 s of each second": lasting(
        {"do": "set_link", "loss": 1, "for": 0.8, "every": 1}
    ),
    "one direction of a link cut": lasting({"do": "cut_link", "link": ["cig2", "cig3"], "one_way": True}),
    "two agents at half rate, ±50 ppm": CLOCKS,
    "split in two, then healed": passing({"do": "partition", "groups": [["cig1", "cig2"]]}),
    "false voltage, then true": passing(lie("voltage", -200)),
    "pinned agent restarted": passing(KILL),
    "pinned agent dead": lasting(KILL),
}
DANGERS = {
    "none": {},
    "false voltage, −200 V": lasting(lie("voltage", -200)),
    "false frequency, −5 rad/s": lasting(lie("frequency", -5)),
    "false `d`, −100 kW": lasting(lie("power", -1e5)),
    "cig1 and cig3 split from the rest": lasting(SPLIT),
    "cig1 and cig2 split from the rest, and load2 falls by a third instead": {
        "events": [
            {"at": BEGIN, **SPLIT, "groups": [["cig1", "cig2"]]},
            {"at": 12, "do": "set_load", "load": "load2", "r": 3, "x": 1.5},
        ]
    },
    "line2 open, links left up": lasting({"do": "open_line", "line": "line2"}),
    "line3 open, which leaves cig4 no load; no load step": {
        "events": [{"at": BEGIN, "do": "open_line", "line": "line3"}]
    },
}
BEYOND = {
    "30 % loss, 2 s": links(0.3, 2),
    "30 % loss, 4 s": links(0.3, 4),
    "30 % loss, 8 s": links(0.3, 8),
    "90 % loss, 200 ms": links(0.9, 0.2),
    "99 % loss, 200 ms": links(0.99, 0.2),
    "cig1 and cig3 split from the rest": lasting(SPLIT),
    "line2 open, links left up": lasting({"do": "open_line", "line": "line2"}),
}
GUARDED = {
    "cig2's `v` sensor reads 5 % high": sensor("v", scale=1.05),
    "its `v` sensor reads zero": sensor("v", scale=0),
    "its `omega` sensor reads 50 rad/s low": sensor("omega", add=-50),
    "its `p` sensor reads 100 kW low": sensor("p", add=-1e5),
    "its `q` sensor reads 100 kvar low": sensor("q", add=-1e5),
    "two senders falsify every field, in opposite directions": passing(
        *(lie(about, add, cig) for about in FIELDS["guarded"] for cig, add in (("cig1", 1e6), ("cig2", -1e6)))
    ),
    "false voltage on links with 30 % loss and 1 s delay": links(0.3, 1) | passing(lie("voltage", 1e6)),
    "load2 triples, to more than the CIGs can carry": passing(
        {"do": "set_load", "load": "load2", "r": 0.667, "x": 0.333}
    ),
    "line3 opens, and closes out of phase": passing({"do": "open_line", "line": "line3"}),
}


def run(law, changes, duration):
    """None if the law has no field for the lie."""
    events = [dict(event) for event in changes.get("events", [STEP])]
    for event in events:
        if "sender" in event:
            if event["field"] not in FIELDS[law]:
                return None
            event["field"] = FIELDS[law][event["field"]]
    return LAWS[law].changed(changes | {"duration": duration, "events": events}).simulate()


def accuracy(run):
    """Returns the four worst errors of the last five seconds, or a lone 0 if all round to zero."""
    v, f, p, q = (run.metrics[name][-200:].max() for name in ACCURACY)
    errors = f"{100 * v:.2f}/{1000 * f:.0f}/{100 * p:.1f}/{100 * q:.1f}"
    return "0" if errors == "0.00/0/0.0/0.0" else errors


def safety(run):
    """The worst from the fault's beginning on."""
    since = run.trace["time_s"] >= BEGIN
    v, f, s = (run.metrics[name][since].max() for name in ("voltage_error", "frequency_error", "loading"))
    return f"{100 * v:.1f}/{f:.2f}/{100 * s:.0f}"


def recovery(run):
    outside = np.any([run.metrics[name] > bound for name, bound in ACCURACY.items()], axis=0)
    return "never" if outside[-1] else f"{max(run.trace['time_s'][outside][-1] - END, 0):.0f} s"


def cell(run, figures):
    if run is None:
        return "no such field"
    return figures(run) if run.status == "completed" else f"{run.status} at {run.summary['time_s']:.0f} s"


def print_table(headings, rows):
    print("| Faults |", " | ".join(headings), "|\n" + "| --- " * (1 + len(headings)) + "|")
    for title, cells in rows:
        print(f"| {title} |", " | ".join(cells), "|", flush=True)
    print()


def compare(laws, faults, duration, figures):
    rows = (
        (title, [cell(run(law, changes, duration), figures) for law in laws])
        for title, changes in faults.items()
    )
    print_table([f"`{law}`" for law in laws], rows)


if __name__ == "__main__":
    compare(LAWS, FAULTS, 45, accuracy)
    compare(LAWS, DANGERS, 45, safety)
    compare(["resilient", "guarded"], BEYOND, 90, accuracy)
    runs = ((title, run("guarded", changes, 60)) for title, changes in GUARDED.items())
    print_table(
        ["Worst", "Recovery"], ((title, [cell(one, safety), cell(one, recovery)]) for title, one in runs)
    )
