"""Chooses the CIGs' ratings if the user gives none."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from gridchorus._importing.feeder import Feeder

HEADROOM = 1.5
"""A rating is this many times the apparent power that it is sized for."""
_SOURCE = 0.01
"""While the shares are found, each CIG holds its bus behind this source impedance, per unit."""
_SMALLEST = 0.1
"""No rating is less than this share of the mean rating."""
_STIFFEST = 1e-6
"""No line counts as less than this share of the source impedance, to keep the solution accurate."""


def equal(feeder: Feeder) -> list[float]:
    count = len(feeder.topology.cigs)
    return [float(f"{HEADROOM * abs(sum(power for _, power in feeder.powers('loads'))) / count:.2g}")] * count


def local(feeder: Feeder) -> list[float]:
    """Returns ratings at which each CIG can carry its part of the load, of the generation, or of both.

    Its part is what would flow to it if all CIGs had one voltage. As they share P by rating, that keeps
    small the power that crosses the grid, and the Q that circulates to drive it.
    """
    buses = {name: n for n, name in enumerate(dict.fromkeys(feeder.bus.values()))}
    cigs = [buses[feeder.bus[bus]] for bus in feeder.topology.cigs]
    powers = np.zeros((len(buses), 3), complex)
    drawn, delivered, charging = powers.T
    for column, section in ((drawn, "loads"), (delivered, "generators")):
        for bus, power in feeder.powers(section):
            column[buses[bus]] += power
    source = _SOURCE * feeder.voltage**2 * len(cigs) / abs(powers).sum(axis=0).max()
    entries = [(bus, bus, 1.0) for bus in cigs]
    for line in feeder.devices["lines"].values():
        if line["closed"]:
            a, b = buses[line["from"]], buses[line["to"]]
            y = min(max(source / math.hypot(line["r"], line["x"]), _STIFFEST), 1 / _STIFFEST)
            entries += [(a, a, y), (b, b, y), (a, b, -y), (b, a, -y)]
            charging[[a, b]] -= 0.5j * math.tau * feeder.net.frequency * line.get("c", 0) * feeder.voltage**2
    rows, columns, values = zip(*entries, strict=True)
    admittance = coo_array((values, (rows, columns)), dtype=complex).tocsc()
    load, generation, idle = splu(admittance).solve(powers)[cigs].T
    sizes = abs(np.array([load, load + idle, idle - generation, load + idle - generation])).max(axis=0)
    return [float(f"{HEADROOM * size:.2g}") for size in np.maximum(sizes, _SMALLEST * sizes.mean())]
