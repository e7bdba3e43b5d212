"""Grids that are hard on the integration step."""

import random

from grids import case, random_grid
from support import event


def eventful_grid(seed):
    """A random grid with every kind of device, and with switching, faults, limits and trips."""
    rng = random.Random(seed)
    data = random_grid(seed, "pfqv")
    grid, cigs = data["grid"], data["cigs"]
    total = sum(one["rating"] for one in cigs.values())
    z, omega = grid["voltage"] ** 2 / total, 6.283 * grid["frequency"]
    buses = sorted({line[end] for line in grid["lines"].values() for end in ("from", "to")})

    def bus():
        return rng.choice(buses)

    def at(start, end):
        return round(rng.uniform(start, end), 3)

    primary = rng.choice([None, None, {"kind": "vsm", "inertia": 0.5}, {"kind": "dvoc"}])
    trips = {"under_voltage": [{"level": 0.8, "delay": rng.choice([0.03, 0.3])}]}
    for n, one in enumerate(cigs.values()):
        own = grid["voltage"] ** 2 / one["rating"]
        one["virtual_impedance"] = {"r": 0.03 * own, "x": 0.06 * own}
        one["limits"] = {"current": rng.choice(["150 %", "200 %", "400 %"])} | (trips if n == 1 else {})
        one |= {"primary": primary} if primary else {}
        one["control"] = {"law": "droop"} | {
            key: one["control"][key] * (3 if "droop" in key else 1) for key in ("p_droop", "q_droop", "ramp")
        }
    if rng.random() < 0.5:
        for one in cigs.values():
            one["control"]["law"] = "dapi"
    cigs["cig0"]["battery"] = {"capacity": cigs["cig0"]["rating"] * rng.choice([3, 600]), "charge": 0.6}

    grid["lines"]["line0"]["c"] = rng.choice([0.002, 0.02]) / z / omega
    grid["lines"]["pcc"] = {"from": "mv", "to": bus(), "r": 0.03 * z, "x": 0.1 * z, "ratio": 1.01}
    grid["lines"]["pcc"] |= {"closed": False, "sync": {"frequency": 0.5, "angle": "10 deg"}}
    grid["sources"] = {"utility": {"bus": "mv", "r": 0.01 * z, "x": 0.04 * z}}
    grid["loads"]["load1"] |= {"constant_power": rng.choice([0.3, 0.7]), "constant_current": 0.3}
    grid["loads"]["bank"] = {"bus": bus(), "p": 0.001 * total, "q": -0.05 * total, "on": False}
    grid["generators"] = {"pv": {"bus": bus(), "rating": 0.2 * total, "p": 0.1 * total}}
    grid["generators"]["pv"]["limits"] = {"under_voltage": [{"level": 0.7, "delay": 0.02}]}
    grid["diesels"] = {"dg": {"bus": bus(), "rating": 0.4 * total, "p": 0.1 * total}}
    events = [
        event(at(2, 3), "set_load", load="load2", p=rng.uniform(0.05, 0.4) * total),
        event(at(3, 4), "load_on", load="bank"),
        event(at(3, 6), "set_generator", generator="pv", p=0.18 * total),
        event(at(4, 6), "open_line", line=rng.choice([*grid["lines"]][:-1])),
        event(at(5, 7), "close_line", line="pcc"),
        event(at(7, 8), "short_circuit", bus=bus(), r=rng.choice([0.1, 0.3, 1]) * z) | {"for": at(0.02, 0.1)},
        event(at(9, 10), "source_off", source="utility"),
    ]
    data["communication"] |= {"period": rng.choice([0.01, 0.025, 0.1]), "loss": rng.choice([0, 0.2])}
    agents = {"pv": {"generator": "pv", "control": {"law": "grid_support", "response": 1}}}
    return data | {"duration": 12, "seed": seed, "events": events, "agents": agents}


def pv_on_a_weak_spur(folder):
    """Its output rises in small steps, until its fast phase-locked loop is unstable, at about 100 Hz."""
    (folder / "sun.csv").write_text(
        "time (s),p (kW)\n" + "".join(f"{n / 10},{70 + n / 4}\n" for n in range(121))
    )
    changes = {
        "grid.lines.spur": {"from": "bus4", "to": "far", "r": 0.05, "x": 0.4},
        "grid.generators.pv": {"bus": "far", "rating": 100e3, "pll": 400},
        "profiles": [{"file": str(folder / "sun.csv"), "column": "p", "generator": "pv", "key": "p"}],
    }
    return case("case4", "droop", events=[], start="steady", duration=12.1).changed(changes)
