"""The real network and kernel as a function of one state vector."""

import copy
from typing import NamedTuple

import numpy as np

from gridchorus._analysis.flow import Array
from gridchorus._analysis.situation import Situation
from gridchorus_plant.network import Network

_FAST = {
    "i": "filter_current",
    "v": "voltage",
    "io": "output_current",
    "phi": "voltage_loop",
    "gamma": "current_loop",
}
_SLOW = {"delta": "angle", "z": "power_loop", "p_filtered": "p_filter", "q_filtered": "q_filter"}
_MEASURED = [0, 1, 4, 5]
"""The meters that an agent is given."""
_STEP = 1e-5


class Tangent(NamedTuple):
    """Over one integration step x⁺ = a x + b held, and the agents measure c x + d held."""

    a: Array
    b: Array
    c: Array
    d: Array


class Hardware:
    """Each island is seen in a frame that turns with its CIGs' mean angle.

    That makes a steady state at any frequency a fixed point, and takes out the mode of the common angle.
    """

    def __init__(self, network: Network, now: Situation, controlled: list[str]) -> None:
        self.network = network = copy.deepcopy(network)
        self._on = np.array([network.names.index(name) for name in now.cigs])
        self._controlled = np.array([network.names.index(name) for name in controlled], int)
        grid, cigs = now.spec.grid, now.cigs

        owners = [(f"line {name}", line.from_) for name, line in grid.lines.items()]
        owners += [(f"load {name}", load.bus) for name, load in grid.loads.items()]
        self._live = [
            n for n, (_, bus) in enumerate(owners) if bus in now.island and network.branches["memory"][n]
        ]
        self._branch_island = np.array([now.island[owners[n][1]] for n in self._live], int)
        self._island = np.array([now.island[cig.bus] for cig in cigs.values()])
        self._centre = self._mean_angles()
        self.islands = len(self._centre)

        fast = [f"{name}.{key}" for key in _FAST.values() for name in cigs]
        fast += [f"{owners[n][0]}.current" for n in self._live]
        self.labels = 2 * fast + [f"{name}.{key}" for key in _SLOW.values() for name in cigs]
        self._phasors = len(fast)

        rating = np.array([cig.rating for cig in cigs.values()])
        volts, amps = np.full(len(cigs), grid.voltage), rating / grid.voltage
        sizes = np.concatenate([amps, volts, amps, amps, volts, np.full(len(self._live), amps.mean())])
        self.scale = np.concatenate([sizes, sizes, np.ones(len(cigs)), volts, rating, rating])
        ratings = [cigs[name].rating for name in controlled]
        self.signal_scale = np.array([(grid.omega, grid.voltage, s, s) for s in ratings]).ravel()
        """Of the measurements, and of the setpoints."""
        self.state = self._read()
        self.held = network.held[self._controlled].ravel()

    def step(self, state: Array, held: Array, steps: int) -> tuple[Array, Array]:
        """The state after `steps` integration steps, and what the agents then measure."""
        network, count = self.network, len(self._on)
        inverters, phasors = network.inverters, self._phasors
        fast = state[:phasors] + 1j * state[phasors : 2 * phasors]
        for key, values in zip(_FAST, fast[: len(_FAST) * count].reshape(-1, count), strict=True):
            inverters[key][self._on] = values
        network.branches["i"][self._live] = fast[len(_FAST) * count :]
        for key, values in zip(_SLOW, state[2 * phasors :].reshape(-1, count), strict=True):
            inverters[key][self._on] = values
        inverters["clipped"] = 0
        network.held[self._controlled] = held.reshape(-1, 4)
        network.advance(steps)
        return self._read(), network.meters[self._controlled][:, _MEASURED]

    def measured(self) -> Array:
        return self.step(self.state, self.held, 0)[1]

    def voltages(self) -> Array:
        self.measured()
        voltages: Array = self.network.meters[self._on, 1]
        return voltages

    def tangent(self) -> Tangent:
        """By central differences about `state` and `held`."""
        count = len(self.state)
        point = np.concatenate([self.state, self.held])
        steps = _STEP * np.concatenate([self.scale, self.signal_scale])

        def outputs(at: Array) -> Array:
            state, held = at[:count], at[count:]
            return np.concatenate([self.step(state, held, 1)[0], self.step(state, held, 0)[1].ravel()])

        columns = [(outputs(point + move) - outputs(point - move)) for move in np.diag(steps)]
        both = np.array(columns).T / (2 * steps)
        return Tangent(both[:count, :count], both[:count, count:], both[count:, :count], both[count:, count:])

    def _mean_angles(self) -> Array:
        angles = self.network.inverters["delta"][self._on]
        return np.bincount(self._island, angles) / np.bincount(self._island)

    def _read(self) -> Array:
        inverters = self.network.inverters[self._on]
        turned = self._mean_angles() - self._centre
        inverters["delta"] -= turned[self._island]
        branches = self.network.branches["i"][self._live] * np.exp(-1j * turned[self._branch_island])
        fast = np.concatenate([*(inverters[key] for key in _FAST), branches])
        return np.concatenate([fast.real, fast.imag, *(inverters[key] for key in _SLOW)])
