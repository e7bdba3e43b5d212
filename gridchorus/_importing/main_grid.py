"""Turns a network's external grids into sources, for `import --connected`."""

import math
from dataclasses import replace
from typing import Any

from gridchorus._analysis import steady_state
from gridchorus._analysis.errors import NeedsRun
from gridchorus._importing.feeder import Feeder, names
from gridchorus._scenario import Spec

_USUAL_RX = 0.1
_STIFF = 1e5
"""A stiff source has a short-circuit power of this many times the rating of the CIGs."""


def sources_of(feeder: Feeder, rating: float, taken: list[str]) -> dict[str, dict[str, Any]]:
    """Returns the settings of a source for each external grid, with the voltage that its bus is to have."""
    rows, found = feeder.topology.external, {}
    if len(rows) > 1:
        feeder.omissions.add("angles and short-circuit powers of several external grids", rows[0])
        feeder.warnings.append(
            "the external grids are stiff and in phase with each other, so the flow between them may differ"
        )
    unfit = [row.name for row in rows if row.name[:1] in "=+-@"]
    for name, row in zip(names([(row, "") for row in rows], taken=[*taken, *unfit]), rows, strict=True):
        given = len(rows) == 1 and "s_sc_max_mva" in row.filled()
        power = 1e6 * row.number("s_sc_max_mva", positive=True) if given else _STIFF * rating
        rx = row.number("rx_max", signed=False) if "rx_max" in row.filled() else _USUAL_RX
        x = feeder.voltage**2 / power / math.hypot(1, rx)
        bus, level = feeder.bus[feeder.topology.ends(row)[0]], row.within("vm_pu", 0.5, 1.5)
        found[name] = {"bus": bus, "r": rx * x, "x": x, "voltage": level * feeder.voltage}
        feeder.origins[f"grid.sources.{name}"] = row
    return found


def behind_impedance(spec: Spec, rating: float) -> float | None:
    """Returns the voltage behind a lone source's impedance that gives its bus the source's `voltage`.

    A power flow holds the bus itself. The result is None if the scenario has no operating point.
    """
    devices: Any = spec.grid.devices()
    ((name, source),) = devices["sources"].items()
    devices["sources"][name] = replace(source, r=0.0, x=spec.grid.voltage**2 / (_STIFF * rating))
    try:
        point = steady_state(replace(spec, grid=spec.grid.with_devices(devices))).formers[name]
    except NeedsRun:
        return None
    return float(
        abs(source.voltage + complex(source.r, source.x) * complex(point.p, -point.q) / source.voltage)
    )
