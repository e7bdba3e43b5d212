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
        per_unit = PerUnit(network.grid, (part.device for part in network.parts.values()))
        states: list[tuple[int, float, float]] = []
        sizes: list[tuple[int, int, float]] = []
        in_service: list[bool] = []
        for key, part in network.parts.items():
            # An algebraic value follows from the states, and needs no check of its own.
            counts = {
                name: 2 * bool(mass) for name, mass in zip(part.layout.fast, part.matrices.mass, strict=True)
            }
            for name, unit in (part.layout.fast | part.layout.slow).items():
                place, size = network.place(key, name), per_unit.size(part.device, unit)
                weight = 1 / (size * _TOLERANCE * _TIMES_TOLERANCE.get(unit, 1))
                states += [(place + n, weight, 0.0) for n in range(counts.get(name, 1))]
                if name != "angle":
                    sizes.append((place, name in counts, size))
            in_service += [part.device.in_service] * (len(states) - len(in_service))
        self.states, self.in_service = np.array(states, stepping.WATCH), np.array(in_service)
        self._places, self._is_phasor, self._sizes = map(np.array, zip(*sizes, strict=True))

    def operating_point(self, memory: Array) -> Array:
        """Returns the size of each state, per unit. It stays the same while all phasors turn together."""
        real, imaginary = memory[self._places], memory[self._places + self._is_phasor] * self._is_phasor
        point: Array = np.where(self._is_phasor, np.sqrt(real**2 + imaginary**2), real) / self._sizes
        return point
