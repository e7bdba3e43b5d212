"""The states by which a step is checked, and their tolerances."""

import numpy as np

from gridchorus_plant.solver import stepping
from gridchorus_plant.solver.matrices import Array
from gridchorus_plant.solver.network import Network
from gridchorus_plant.solver.per_unit import PerUnit

_TOLERANCE = 2e-4
"""Within one step, a state may bend by this much, per unit."""
_TIMES_TOLERANCE = {"A": 10, "W": 10, "var": 10, "rad": 0.5}
"""A small change of voltage or angle drives a large current, so these units get a multiple of it."""


class Watch:
    """Lists the states of a network as it is wired now. `states` is what the kernel is given."""

    def __init__(self, network: Network) -> None:
        parts, volts = network.parts, network.grid.voltage
        fed = (one for one in parts.values() if not one.device.forms_grid and len(one.layout.terminals) == 1)
        drawn = (one.device.rated_power or volts**2 * abs(one.admittance[-1][0][0]) for one in fed)
        per_unit = PerUnit(network.grid, (part.device for part in parts.values()), max(drawn, default=0))
        states: list[tuple[int, float, float]] = []
        phasors: list[tuple[int, float]] = []
        reals: list[tuple[int, float]] = []
        in_service: list[bool] = []
        for key, part in parts.items():
            # An algebraic value follows from the states, and needs no check of its own.
            masses = dict(zip(part.layout.fast, part.matrices.mass, strict=True))
            for name, unit in (part.layout.fast | part.layout.slow).items():
                first, size = network.place(key, name), per_unit.size(part.device, unit)
                places = range(first, first + 1 + (name in masses))
                weight = 1 / (size * _TOLERANCE * _TIMES_TOLERANCE.get(unit, 1))
                states += [(place, weight, 0.0) for place in places if masses.get(name, 1)]
                # An angle, and a phasor in the common frame, turn while the operating point stands still.
                if name in masses and "angle" not in part.layout.slow:
                    phasors.append((first, size))
                elif name != "angle":
                    reals += [(place, size) for place in places]
            in_service += [part.device.in_service] * (len(states) - len(in_service))
        self.states, self.in_service = np.array(states, stepping.WATCH), np.array(in_service)
        self.wiring = [*parts], self.states["place"].tolist(), in_service
        """This is equal whenever the network has the same devices, switches and states."""
        self._phasors, self._reals = (np.array([place for place, _ in one], int) for one in (phasors, reals))
        bases = np.repeat(
            [per_unit.size(part.device, "S") for part in parts.values()], 2 * len(network.sizes)
        )
        self._sizes = np.concatenate([[size for _, size in (*phasors, *reals)], bases])

    def operating_point(self, network: Network) -> Array:
        """Returns the states and the devices' admittances per unit, which decide how a disturbance fares."""
        memory = network.memory
        magnitudes = np.hypot(memory[self._phasors], memory[1:][self._phasors])
        point: Array = np.concatenate([magnitudes, memory[self._reals], network.admittances]) / self._sizes
        return point
