"""Scenarios that tests build, as mappings."""

import itertools
import random

from ruamel.yaml import YAML

from gridchorus import Scenario

GRAPHS = {
    "ring": [["cig1", "cig2"], ["cig2", "cig3"], ["cig3", "cig4"], ["cig4", "cig1"]],
    "path": [["cig1", "cig2"], ["cig2", "cig3"], ["cig3", "cig4"]],
    "star": [["cig1", "cig2"], ["cig1", "cig3"], ["cig1", "cig4"]],
}


def case(name="case1", law=None, **changes):
    """A shipped scenario without its expectations. `a__b=1` sets the key `a.b`."""
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return Scenario(name).changed(
        {"expect": []} | ({"cig_defaults.control.law": law} if law else {}) | changes
    )


def cig(bus, rating, voltage=400, law="paper", pinned=False, loading=0.45):
    """Case 1's first CIG, the same in per unit at any rating and voltage."""
    power, volts = rating / 45000, voltage / 400
    z = volts**2 / power
    frequency = {"coupling": 4, "pinning": int(pinned)}
    control = {
        "p_nom": loading * rating,
        "ramp": 2,
        "droop": 5e-5 / power,
        "power_loop": {"ki": 1, "epsilon": power / volts},
        "average_voltage": {"start": 3, "period": 0.05, "ki": 200 / volts, "share": power},
    }
    if law == "pfqv":
        # Softer than case 4's droops, which are unstable between CIGs as close as these can be.
        control = {"ramp": 1, "p_droop": 3e-5 / power, "q_droop": 3e-4 * volts / power}
        control |= {"power_filter": 31.41, "voltage": frequency | {"start": 3}}
    return {
        "bus": bus,
        "rating": rating,
        "filter": {"r": 0.1 * z, "l": 1.35e-3 * z, "c": 50e-6 / z},
        "connector": {"r": 0.03 * z, "l": 0.35e-3 * z},
        "voltage_loop": {"kp": 0.1 / z, "ki": 420 / z, "feedforward": 0.75},
        "current_loop": {"kp": 15 * z, "ki": 20000 * z},
        "control": {"law": law, "frequency": frequency, **control},
    }


def mesh(law="resilient"):
    """Two loops, a bus with nothing on it, a resistive load, and five CIGs from 20 to 90 kVA."""
    lines = [(1, 2, 0.12, 0.08), (2, 3, 0.2, 0.25), (3, 4, 0.1, 0.1), (4, 5, 0.15, 0.1)]
    lines += [(5, 6, 0.2, 0.2), (6, 1, 0.1, 0.12), (2, 5, 0.25, 0.3)]
    ratings = {1: 45e3, 2: 20e3, 3: 90e3, 4: 30e3, 5: 60e3}
    pairs = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (1, 3)]
    return {
        "format": 1,
        "duration": 30,
        "grid": {
            "frequency": 50,
            "voltage": 400,
            "lines": {
                f"line{a}{b}": {"from": f"bus{a}", "to": f"bus{b}", "r": r, "x": x} for a, b, r, x in lines
            },
            "loads": {
                "load1": {"bus": "bus1", "r": 3, "x": 2},
                "load2": {"bus": "bus3", "r": 2, "x": 1},
                "heater": {"bus": "bus5", "r": 6},
            },
        },
        "cigs": {f"cig{n}": cig(f"bus{n}", rating, law=law, pinned=n == 1) for n, rating in ratings.items()},
        "communication": {"period": 0.025, "links": [[f"cig{a}", f"cig{b}"] for a, b in pairs]},
    }


def random_grid(seed, law):
    """Meshes, bare buses, shared buses, 30 m cables, resistive loads, unequal CIGs, any voltage."""
    rng = random.Random(seed)
    voltage, count = rng.choice([208, 400, 690, 11000]), rng.randint(3, 7)
    power = 45e3 * (voltage / 400)
    z = voltage**2 / power / (400**2 / 45e3)
    pairs = [(rng.randrange(n), n) for n in range(1, count)] + [rng.sample(range(count), 2) for _ in range(2)]
    lines = {}
    for n, (a, b) in enumerate(pairs):
        r, x = (0.006, 0.0024) if rng.random() < 0.3 else (rng.uniform(0.05, 0.3), rng.uniform(0.05, 0.3))
        lines[f"line{n}"] = {"from": f"bus{a}", "to": f"bus{b}", "r": r * z, "x": x * z}
    ratings = [power * rng.uniform(0.6, 1.6) for _ in range(rng.randint(2, 4))]
    loads = {}
    for n in range(3):
        p = sum(ratings) * rng.uniform(0.12, 0.22)
        loads[f"load{n}"] = {
            "bus": f"bus{rng.randrange(count)}",
            "p": p,
            "q": p * rng.uniform(0.2, 0.6) * (n > 0),
        }
    # `pfqv` makes all voltages equal, which two CIGs on one bus could not share out.
    buses = (
        rng.sample(range(count), min(len(ratings), count))
        if law == "pfqv"
        else rng.choices(range(count), k=len(ratings))
    )
    cigs = {
        f"cig{n}": cig(f"bus{bus}", rating, voltage, law, pinned=n == 0)
        for n, (bus, rating) in enumerate(zip(buses, ratings, strict=False))
    }
    return {
        "format": 1,
        "duration": 40,
        "grid": {"frequency": rng.choice([50, 60]), "voltage": voltage, "lines": lines, "loads": loads},
        "cigs": cigs,
        "communication": {
            "period": 0.025,
            "links": [[f"cig{n - 1}", f"cig{n}"] for n in range(1, len(cigs))],
        },
    }


def named(grid, law):
    """With no events: case 1 on one of `GRAPHS`, "mesh", the random grid of a seed, or a shipped scenario."""
    if grid in GRAPHS:
        scenario = case("case1", law, communication__links=GRAPHS[grid])
    elif grid == "mesh":
        scenario = Scenario(mesh(law))
    else:
        scenario = Scenario(random_grid(grid, law)) if isinstance(grid, int) else case(grid, law)
    return scenario.changed({"events": []})


def by_name(grid, law, settings=None, complete=False, **changes):
    """One of the grids of `named`, whose CIGs are given nothing but this law and these settings."""
    data = YAML(typ="safe").load(
        named(grid, None if isinstance(grid, str) and grid != "mesh" else "resilient").to_yaml()
    )
    for one in data["cigs"].values():
        one["control"] = {"law": law, **(settings or {})}
    if complete:
        data["communication"]["links"] = list(itertools.combinations(data["cigs"], 2))
    return Scenario(data | {"expect": []}).changed({key.replace("__", "."): x for key, x in changes.items()})
