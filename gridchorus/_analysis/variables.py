"""Lists the values of a network's devices, from what each device declares."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridchorus_plant.solver.network import Network
from gridchorus_plant.state import Key

SLIP = 0.02
"""Of nominal frequency: the size of a large deviation."""
_SIGNAL_UNITS = ("rad/s", "V", "W", "var")
"""Of the four setpoints, and of the four measurements."""


class Variable(NamedTuple):
    device: int
    name: str
    unit: str
    place: int
    """In the network's memory."""
    size: float
    """A typical one, which is its unit in per-unit terms."""


class Variables:
    """Of the devices `keys`, whose first `cigs` are CIGs."""

    def __init__(self, network: Network, keys: list[Key], cigs: int) -> None:
        self._network, self._keys = network, keys
        self.ratings = [float(network.record(key)["rating"]) for key in keys[:cigs]]
        self._typical = float(np.mean(self.ratings))
        self.fast: list[Variable] = []
        self.inputs: list[Variable] = []
        self.terminals: list[Variable] = []
        self.slow: list[Variable] = []
        """Without those that an operating point takes as given."""
        self.rates: list[Variable] = []
        for device, key in enumerate(keys):
            layout = network.parts[key].layout
            frozen = layout.dynamics.frozen if layout.dynamics else ()
            slow = {name: unit for name, unit in layout.slow.items() if name not in frozen}
            self.fast += self._of(device, layout.fast.items())
            self.inputs += self._of(device, ((name, "") for name in layout.inputs))
            self.terminals += self._of(device, ((name, "V") for name in layout.terminals))
            self.slow += self._of(device, slow.items())
            self.rates += self._of(device, ((layout.rate_of(name), "") for name in slow))

    def signals(self, names: Iterable[str]) -> list[Variable]:
        """These four values of each CIG."""
        units = list(zip(names, _SIGNAL_UNITS, strict=True))
        return [variable for device in range(len(self.ratings)) for variable in self._of(device, units)]

    def owner(self, device: int) -> str:
        key = self._keys[device]
        return key[1] if key[0] == "cigs" else f"{self._network.parts[key].device.noun} {key[1]}"

    def label(self, variable: Variable) -> str:
        return f"{self.owner(variable.device)}.{variable.name.rpartition('.')[2]}"

    def _of(self, device: int, units: Iterable[tuple[str, str]]) -> list[Variable]:
        network, key, volts = self._network, self._keys[device], self._network.grid.voltage
        power = self.ratings[device] if device < len(self.ratings) else self._typical
        sizes = {"V": volts, "A": power / volts, "W": power, "var": power, "rad/s": SLIP * network.grid.omega}
        sizes |= {"S": power / volts**2, "ohm": volts**2 / power}
        return [
            Variable(device, name, unit, network.place(key, name), sizes.get(unit, 1.0))
            for name, unit in units
        ]


class Columns:
    """Real values as arrays: the real parts of `phasors`, their imaginary parts, and so on, then `reals`."""

    def __init__(self, phasors: Iterable[list[Variable]], reals: list[Variable]) -> None:
        rows = [
            (one.place + part, one.device, one.size) for group in phasors for part in (0, 1) for one in group
        ]
        rows += [(one.place, one.device, one.size) for one in reals]
        self.places, self.devices, self.sizes = (np.array(column) for column in zip(*rows, strict=True))
        order = np.argsort(self.devices, kind="stable")
        self.ranks = np.empty(len(order), int)
        """The position of each among those of its device."""
        self.ranks[order] = np.arange(len(order)) - np.searchsorted(self.devices[order], self.devices[order])
