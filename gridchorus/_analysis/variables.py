"""Lists the values of a network's devices, from what each device declares."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from gridchorus_plant.devices.base import Command, Signal
from gridchorus_plant.solver.matrices import Array
from gridchorus_plant.solver.network import Network
from gridchorus_plant.solver.per_unit import PerUnit
from gridchorus_plant.state import Key


class Variable(NamedTuple):
    """One value of a device, with its place in the network's memory and the size of one per unit."""

    device: int
    name: str
    unit: str
    place: int
    size: float


class Signals:
    """A vector of readings, commands or meters, whose entries are found by owner and name."""

    def __init__(self, owned: Mapping[str, Mapping[str, Variable]]) -> None:
        self.variables = [one for own in owned.values() for one in own.values()]
        self.owners = [owner for owner, own in owned.items() for _ in own]
        self.places = np.array([one.place for one in self.variables], int)
        self.scale = np.array([one.size for one in self.variables])
        numbers = iter(range(len(self.owners)))
        self.index = {owner: {name: next(numbers) for name in own} for owner, own in owned.items()}

    def named(self, name: str) -> list[int]:
        return [own[name] for own in self.index.values() if name in own]

    def of(self, owner: str, vector: Array) -> dict[str, float]:
        return {name: float(vector[n]) for name, n in self.index[owner].items()}


class Variables:
    """The states, inputs and terminal voltages of the devices `keys`, which are numbered in that order."""

    def __init__(self, network: Network, keys: list[Key]) -> None:
        self._network, self._keys, self._numbers = network, keys, {key: n for n, key in enumerate(keys)}
        self._per_unit = PerUnit(network.grid, (network.parts[key].device for key in keys))
        self.fast, self.inputs, self.terminals, self.slow, self.rates = (list[Variable]() for _ in range(5))
        self.frozen: list[bool] = []
        """This says of each slow state whether an operating point takes it as given, as it does a charge."""
        for key in keys:
            layout = network.parts[key].layout
            self.fast += self._listed(key, layout.fast.items())
            self.inputs += self._listed(key, ((name, "") for name in layout.inputs))
            self.terminals += self._listed(key, ((name, "V") for name in layout.terminals))
            self.slow += self._listed(key, layout.slow.items())
            self.rates += self._listed(key, ((layout.rate_of(name), "") for name in layout.slow))
            self.frozen += [bool(layout.dynamics and name in layout.dynamics.frozen) for name in layout.slow]

    def signals(self, key: Key, declared: Mapping[str, Signal | Command]) -> dict[str, Variable]:
        """Returns the declared values by name, without `limited`, which is a flag."""
        numbers = {name: (one.variable, one.unit) for name, one in declared.items() if name != "limited"}
        return dict(zip(numbers, self._listed(key, numbers.values()), strict=True))

    def owner(self, device: int) -> str:
        key = self._keys[device]
        own = self._network.parts[key].device
        return key[1] if own.forms_grid else f"{own.noun} {key[1]}"

    def label(self, variable: Variable) -> str:
        return f"{self.owner(variable.device)}.{variable.name.rpartition('.')[2]}"

    def _listed(self, key: Key, units: Iterable[tuple[str, str]]) -> list[Variable]:
        network, device, own = self._network, self._numbers.get(key, -1), self._network.parts[key].device
        return [
            Variable(device, name, unit, network.place(key, name), self._per_unit.size(own, unit))
            for name, unit in units
        ]


class Columns:
    """A real vector: the real and then the imaginary parts of each group of `phasors`, and then `reals`."""

    def __init__(self, phasors: Iterable[list[Variable]], reals: list[Variable]) -> None:
        rows = [
            (one.place + part, one.device, one.size) for group in phasors for part in (0, 1) for one in group
        ]
        rows += [(one.place, one.device, one.size) for one in reals]
        self.places, self.devices, self.sizes = np.array(rows).reshape(-1, 3).T
        self.places, self.devices = self.places.astype(int), self.devices.astype(int)
        order = np.argsort(self.devices, kind="stable")
        self.ranks = np.empty(len(order), int)
        """This is the position of each value among those of its device."""
        self.ranks[order] = np.arange(len(order)) - np.searchsorted(self.devices[order], self.devices[order])
