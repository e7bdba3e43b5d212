"""Assembles the devices' own declarations into the grid's equations, M dz/dt = f(z, u) and y = g(z, u).

z holds the real and then the imaginary parts of the circuits' states and the bus voltages, then the slow
states, and last each island's slip, which is its frequency less the nominal one.
"""

import copy
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from gridchorus._analysis.variables import Columns, Signals, Variable, Variables
from gridchorus_plant.controls import unloaded
from gridchorus_plant.solver.matrices import Array
from gridchorus_plant.solver.network import Network
from gridchorus_plant.solver.per_unit import SLIP
from gridchorus_plant.state import Key

_STEP = 2.0**-18


class Jacobian(NamedTuple):
    """The derivatives of f and g by z and then by u, and the diagonal of M."""

    rates: Any
    readings: Any
    mass: Array


class GridEquations:
    """The equations of all live islands. `agents` gives the device of each agent, or None."""

    def __init__(self, network: Network, agents: Mapping[str, Key | None]) -> None:
        self.network = network = copy.deepcopy(network)
        grid, devices = network.grid, {key: part.device for key, part in network.parts.items()}
        self.formers = [key for key, one in devices.items() if one.forms_grid and one.in_service]
        roots = dict.fromkeys(network.island[self._buses(key)[0]] for key in self.formers)
        number, islands = {root: n for n, root in enumerate(roots)}, len(roots)
        self.buses = {bus: n for bus, n in network.buses.items() if network.island[n] in number}
        self._bus_island = [number[network.island[n]] for n in self.buses.values()]
        position = {n: k for k, n in enumerate(self.buses.values())}
        others = (key for key, one in devices.items() if not one.forms_grid)
        self.keys = self.formers + [key for key in others if any(bus in position for bus in self._buses(key))]
        ends = [[position.get(bus, -1) for bus in self._buses(key)] for key in self.keys]
        self.island = island = [self._bus_island[max(buses)] for buses in ends]
        """This is the number of each device's island."""
        sides = ({self._bus_island[bus] for bus in buses if bus >= 0} for buses in ends)
        self.between = {device for device, own in enumerate(sides) if len(own) > 1}
        """These devices are open between two islands, whose frames slip past each other."""

        self.variables = listed = Variables(network, self.keys)
        fast, slow = listed.fast, listed.slow

        def signals(owners: Mapping[str, Key | None], declared: Callable[[Any], Any]) -> Signals:
            return Signals(
                {
                    name: listed.signals(key, declared(devices[key])) if key else {}
                    for name, key in owners.items()
                }
            )

        self.readings = signals(agents, lambda device: device.readings())
        self.commands = signals(agents, lambda device: device.commands(grid))
        self.meters = signals({key[1]: key for key in self.formers}, lambda device: device.meters)
        # The devices' compiled dynamics read the first of these vectors, and write the second.
        self._read = Columns([fast, listed.terminals], slow + self.commands.variables)
        self._written = Columns([listed.inputs], listed.rates + self.readings.variables)
        # The last entry stands for the devices of dark islands, which have the number −1.
        self._dynamic = np.array([*(bool(network.parts[key].layout.dynamics) for key in self.keys), False])
        self._inputs, self._fast = len(listed.inputs), len(fast)

        matrices = [network.parts[key].matrices for key in self.keys]
        self._a, self._b, self._g, self._c = (
            sparse.csr_array(sparse.block_diag([getattr(m, name) for m in matrices])) for name in "abgc"
        )
        self._fast_mass = np.concatenate([m.mass for m in matrices])
        self._incidence = _select([bus for buses in ends for bus in buses], len(position))
        # A device with an angle has its own frame. The others turn with their island's.
        angle = {one.device: n for n, one in enumerate(slow) if one.name == "angle"}
        self._frames = _select([angle.get(one.device, -1) for one in listed.terminals], len(slow))
        # An open line may touch two islands, and each of its filters turns with the end that it measures.
        turning = [
            next((self._bus_island[buses[t]] for t in np.flatnonzero(row) if buses[t] >= 0), island[device])
            for device, buses in enumerate(ends)
            for row in matrices[device].g
        ]
        self._turning = _select(
            [-1 if one.device in angle else n for one, n in zip(fast, turning, strict=True)], islands
        )
        self._angles = _select([island[one.device] if one.name == "angle" else -1 for one in slow], islands)
        # An island takes the frame of its first grid former, a stiff one if it has any.
        stiff = [
            n for n, key in enumerate(self.formers) if n not in angle or devices[key].fixed_frequency(grid)
        ]
        first = [*sorted(stiff, key=lambda device: device in angle), *range(len(self.formers))]
        self.stiff = {island[device] for device in stiff}
        """These islands have a fixed frequency, and so no neutral angle."""
        references = [angle.get(next(one for one in first if island[one] == n), -1) for n in range(islands)]
        self._references = _select(references, len(slow))
        self.in_step = [device for device in stiff if device in angle and angle[device] not in references]
        """These further stiff grid formers keep their angles from the first."""
        self._fixed = sparse.diags_array(1.0 * (np.array(references) < 0))

        def along_z(of: Callable[[Variable], Any], bus: Any, slip: Any) -> Array:
            return np.array(
                2 * [*map(of, fast), *[bus] * len(position)] + [*map(of, slow), *[slip] * islands]
            )

        self.scale = along_z(lambda one: one.size, grid.voltage, SLIP * grid.omega)
        driven = {one.device for one in (*self.meters.variables, *self.readings.variables)}
        self.active = along_z(lambda one: one.device in driven, False, True)
        """This marks the entries of z that belong to a grid former or to an agent's device."""
        self._phasors, self.size = len(fast) + len(position), len(self.scale)
        self.slips = slice(self.size - islands, self.size)
        self.slow = slice(2 * self._phasors, self.slips.start)
        self.frozen = self.slow.start + np.flatnonzero(listed.frozen)
        self._still = [*self.frozen, *(self.slow.start + angle[device] for device in self.in_step)]
        self.mass = along_z(lambda one: 1.0, 0.0, 0.0)
        self.mass[: len(fast)] = self.mass[self._phasors :][: len(fast)] = self._fast_mass
        phasors = [*map(listed.label, fast), *(f"bus {bus}.voltage" for bus in self.buses)]
        self.labels = [*(f"{label}_{axis}" for axis in "dq" for label in phasors), *map(listed.label, slow)]

    def first_guess(self) -> tuple[Array, Array]:
        """Returns z and u with every grid former at nominal voltage and in phase, and the circuits solved."""
        network, z, grid, count = self.network, np.zeros(self.size), self.network.grid, self._phasors
        for n, one in enumerate(self.variables.slow, self.slow.start):
            device: Any = network.parts[self.keys[one.device]].device
            if one.name in (declared := device.near_rest()):
                z[n] = declared[one.name]
            elif one.name.startswith("control."):
                idle = unloaded(grid, device.rated_power, grid.omega, grid.voltage)
                z[n] = device.dynamics().control.initial(idle).get(one.name.removeprefix("control."), 0.0)
            else:
                z[n] = network.memory[one.place] or grid.voltage * (one.unit == "V")
        z[: self._fast] = [grid.voltage * (one.unit == "V") for one in self.variables.fast]
        z[self._fast : count] = grid.voltage
        held = network.memory[self.commands.places]
        held[self.commands.named("v")] = grid.voltage
        circuits = sparse.block_array(
            [[self._a, self._g @ self._incidence], [self._incidence.T @ self._c, None]]
        )
        rates, _ = self.rates(z, held)
        step = solver(circuits, self.scale[:count])(-(rates[:count] + 1j * rates[count : 2 * count]))
        z[: 2 * count] += np.concatenate([step.real, step.imag])
        self.rates(z, held)
        for n, one in enumerate(self.commands.variables):
            if one.unit in ("W", "var") and 0 <= one.device < len(self.formers):
                meters = self.meters.index[self.formers[one.device][1]]
                held[n] = network.memory[self.meters.places[meters["p" if one.unit == "W" else "q"]]]
        return z, held

    def present(self) -> tuple[Array, Array]:
        """Returns z and u as the network had them."""
        memory, listed = self.network.memory, self.variables
        slow, rates = (memory[[one.place for one in group]] for group in (listed.slow, listed.rates))
        places, turn = np.array([one.place for one in listed.fast]), self._references @ slow
        x = (memory[places] + 1j * memory[places + 1]) * np.exp(-1j * (self._turning @ turn))
        v = self.network.nodes[list(self.buses.values())] * np.exp(-1j * turn[self._bus_island])
        z = [x.real, v.real, x.imag, v.imag, slow - self._angles @ turn, self._references @ rates]
        return np.concatenate(z), memory[self.commands.places]

    def voltages(self, z: Array) -> Array:
        """Returns the complex voltage of each bus."""
        return self._split(z)[1]

    def metered(self, z: Array, held: Array) -> Array:
        """Returns the values of `meters`, and leaves the network's memory at z."""
        self.rates(z, held)
        return self.network.memory[self.meters.places]  # type: ignore[no-any-return]

    def metered_in(self, network: Network) -> Array:
        """Returns the values of `meters` in another network that has these grid formers."""
        return network.memory[
            [network.place(self.keys[one.device], one.name) for one in self.meters.variables]
        ]

    def spread(self) -> tuple[float, str]:
        """Returns the most decades that a circuit equation spans per unit, and a message on its device."""
        rows = sparse.hstack([self._a, self._g @ self._incidence])
        rows = sparse.csr_array(rows @ sparse.diags_array(self.scale[: self._phasors]))
        spread = [np.ptp(np.log10(abs(row[row != 0]))) for row in np.split(rows.data, rows.indptr[1:-1])]
        name = self.labels[int(np.argmax(spread))].rpartition(".")[0]
        text = f"the sizes of {name} are too far from those of the rest to compute with, so check its units"
        return max(spread), text

    def rates(self, z: Array, held: Array) -> tuple[Array, Array]:
        """Returns f(z, u) and g(z, u), with the frozen states standing still."""
        x, v, slow, slip = self._split(z)
        rotor = np.exp(1j * (self._frames @ slow))
        terminals = (self._incidence @ v) / rotor
        written = self._run(np.concatenate([x.real, x.imag, terminals.real, terminals.imag, slow, held]))
        rows = self._combine(x, terminals, (self._c @ x) * rotor, written, slow, slip)
        rows[0] -= 1j * self._fast_mass * (self._turning @ slip) * x
        circuits = np.concatenate(rows[:2])
        rates = np.concatenate([circuits.real, circuits.imag, *rows[2:4]])
        rates[self._still] = 0
        return rates, rows[4]

    def jacobian(self, z: Array, held: Array, thawed: Collection[int] = ()) -> Jacobian:
        """Differentiates `rates`. The frozen states at the places `thawed` follow their own equations."""
        x, v, slow, slip = self._split(z)
        diagonal, unit = sparse.diags_array, sparse.eye_array(self.size + len(held), format="csr")
        # Each d_… is a derivative by z and u.
        (d_x, d_v, d_slow, d_slip), d_held = self._split(unit[: self.size]), unit[self.size :]
        rotor, d_frame = np.exp(1j * (self._frames @ slow)), self._frames @ d_slow
        terminals = (self._incidence @ v) / rotor
        d_terminals = diagonal(1 / rotor) @ self._incidence @ d_v - diagonal(1j * terminals) @ d_frame
        d_drawn = diagonal(rotor) @ (self._c @ d_x + diagonal(1j * (self._c @ x)) @ d_frame)
        d_read = sparse.vstack([d_x.real, d_x.imag, d_terminals.real, d_terminals.imag, d_slow, d_held])
        read = np.concatenate([x.real, x.imag, terminals.real, terminals.imag, slow, held])
        rows = self._combine(d_x, d_terminals, d_drawn, self._differentiate(read) @ d_read, d_slow, d_slip)
        turning = diagonal(self._turning @ slip) @ d_x + diagonal(x) @ self._turning @ d_slip
        circuits = sparse.vstack([rows[0] - diagonal(1j * self._fast_mass) @ turning, rows[1]])
        moving = 1.0 * ~np.isin(np.arange(self.size), [*{*self._still} - {*thawed}])
        rates = diagonal(moving) @ sparse.vstack([circuits.real, circuits.imag, *rows[2:4]], format="csr")
        # A state that nothing moves, like one of a device that is off, stays as it is.
        idle = abs(rates).sum(axis=1) == 0
        return Jacobian(rates - diagonal(1.0 * idle) @ unit[: self.size], rows[4], self.mass * ~idle)

    def _buses(self, key: Key) -> list[int]:
        return [self.network.buses[bus] for bus in self.network.parts[key].device.terminals.values()]

    def _split(self, z: Any) -> tuple[Array, Array, Array, Array]:
        phasors = z[: self._phasors] + 1j * z[self._phasors : 2 * self._phasors]
        return phasors[: self._fast], phasors[self._fast :], z[self.slow], z[self.slips]

    def _combine(self, x: Any, terminals: Any, drawn: Any, written: Any, slow: Any, slip: Any) -> list[Any]:
        """Returns the rows of circuits, buses, slow states, frames and readings, or their derivatives."""
        count, end = self._inputs, 2 * self._inputs + slow.shape[0]
        inputs = written[:count] + 1j * written[count : 2 * count]
        return [
            self._a @ x + self._b @ inputs + self._g @ terminals,
            self._incidence.T @ drawn,
            written[2 * count : end] - self._angles @ slip,
            self._references @ slow + self._fixed @ slip,
            written[end:],
        ]

    def _run(self, read: Array) -> Array:
        memory, written = self.network.memory, self._written.places
        memory[self._read.places], memory[written[: len(written) - len(self.readings.places)]] = read, 0
        # The dynamics run twice, since a device's equations may use what its meter found.
        self.network.advance(0)
        self.network.advance(0)
        return memory[written]

    def _differentiate(self, read: Array) -> Any:
        """Takes central differences of `_run`. No device reads another's values, so all are moved at once."""
        steps = _STEP * 2 ** np.round(np.log2(np.maximum(self._read.sizes, abs(read))))
        devices, entries = self._read.devices, []
        for rank in range(self._read.ranks.max() + 1):
            moved = np.flatnonzero((self._read.ranks == rank) & self._dynamic[devices])
            move, column = np.zeros(len(read)), np.zeros(len(self._dynamic), int)
            move[moved], column[devices[moved]] = steps[moved], moved
            change = self._run(read + move) - self._run(read - move)
            rows = np.flatnonzero(change)
            columns = column[self._written.devices[rows]]
            entries.append((change[rows] / (2 * steps[columns]), rows, columns))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(self._written.places), len(read)))


def _select(columns: list[int], width: int) -> Any:
    """Returns the matrix whose row n picks entry `columns[n]`, or nothing if that is −1."""
    picked = np.array(columns, int)
    rows = np.flatnonzero(picked >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, picked[rows])), shape=(len(picked), width))


def solver(matrix: Any, scale: Array) -> Any:
    """Returns a function that solves matrix · x = b for an x of size `scale`, or raises RuntimeError."""
    matrix = sparse.csr_array(matrix @ sparse.diags_array(scale))
    rows = sparse.diags_array(1 / abs(matrix).max(axis=1).toarray().ravel())
    scaled = sparse.csc_array(rows @ matrix)
    scaled.eliminate_zeros()
    if not np.isfinite(scaled.data).all() or structural_rank(sparse.csr_matrix(scaled)) < len(scale):
        raise RuntimeError("singular")  # SuperLU would print a complaint of its own
    factors = splu(scaled)
    return lambda b: (factors.solve(rows @ b).T * scale).T
