"""The devices' own declarations, put together as mass · dz/dt = rates(z, setpoints).

z has the real, then the imaginary parts of the circuits' states and the bus voltages; the slow states; and
each island's slip, which is its frequency less the nominal one. An island is seen in the frame of its first
CIG, so an operating point is a zero of the rates. Kirchhoff's current law and those frames have no mass.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from gridchorus._analysis.variables import SLIP, Columns, Variable, Variables
from gridchorus_plant.config import InitialState
from gridchorus_plant.controls import unloaded
from gridchorus_plant.devices.inverter import SETPOINTS
from gridchorus_plant.solver.matrices import Array
from gridchorus_plant.solver.network import Network
from gridchorus_plant.state import Key
from gridchorus_wire.messages import Setpoints

SENSORS = ("omega", "v", "p_seen", "q_seen")
_STEP = 2.0**-18


class Jacobian(NamedTuple):
    """Of the rates, and of what the agents measure. The columns are z, then the setpoints."""

    rates: Any
    sensors: Any
    mass: Array


class GridEquations:
    """Covers the islands that `cigs` feed. Setpoints and sensors are four values for each of them."""

    def __init__(self, network: Network, cigs: list[str]) -> None:
        self.network = network = copy.deepcopy(network)
        self.cigs, grid, own = cigs, network.grid, [("cigs", name) for name in cigs]
        roots: dict[int, int] = {}
        for device, key in enumerate(own):
            roots.setdefault(network.island[self._buses(key)[0]], device)
        number = {root: n for n, root in enumerate(roots)}
        self.buses = {bus: n for bus, n in network.buses.items() if network.island[n] in number}
        self._bus_island = [number[network.island[n]] for n in self.buses.values()]
        position = {n: k for k, n in enumerate(self.buses.values())}
        others = (key for key in network.parts if key[0] != "cigs")
        self.keys = own + [key for key in others if any(bus in position for bus in self._buses(key))]
        ends = [[position.get(bus, -1) for bus in self._buses(key)] for key in self.keys]
        island = [self._bus_island[max(buses)] for buses in ends]
        self.island = np.array(island[: len(cigs)])
        """Of each CIG."""

        # What the devices' compiled dynamics read, and what they write.
        self._variables = listed = Variables(network, self.keys, len(cigs))
        fast, slow, setpoints = listed.fast, listed.slow, listed.signals(SETPOINTS)
        self._read = Columns([fast, listed.terminals], slow + setpoints)
        self._written = Columns([listed.inputs], listed.rates + listed.signals(SENSORS))
        self._dynamic = np.array([bool(network.parts[key].layout.dynamics) for key in self.keys])
        self._inputs, self._fast = len(listed.inputs), len(fast)
        self.signal_scale = np.array([one.size for one in setpoints])

        matrices = [network.parts[key].matrices for key in self.keys]
        self._a, self._b, self._g, self._c = (
            sparse.csr_array(sparse.block_diag([getattr(m, name) for m in matrices])) for name in "abgc"
        )
        self._fast_mass = np.concatenate([m.mass for m in matrices])
        self._incidence = _select([bus for buses in ends for bus in buses], len(position))
        # A device with an angle has its own frame. The others turn with their island's.
        angle = {one.device: n for n, one in enumerate(slow) if one.name == "angle"}
        self._frames = _select([angle.get(one.device, -1) for one in listed.terminals], len(slow))
        self._turning = _select(
            [-1 if one.device in angle else island[one.device] for one in fast], len(roots)
        )
        self._angles = _select(
            [island[one.device] if one.name == "angle" else -1 for one in slow], len(roots)
        )
        self._references = _select([angle[device] for device in roots.values()], len(slow))

        def along_z(of: Callable[[Variable], Any], bus: Any, slip: Any) -> Array:
            return np.array(
                2 * [*map(of, fast), *[bus] * len(position)] + [*map(of, slow), *[slip] * len(roots)]
            )

        self.scale = along_z(lambda one: one.size, grid.voltage, SLIP * grid.omega)
        self.of_cig = along_z(lambda one: one.device < len(cigs), False, True)
        self._phasors, self.size = len(fast) + len(position), len(self.scale)
        self.slips = slice(self.size - len(roots), self.size)
        self.slow = slice(2 * self._phasors, self.slips.start)
        self._mass = along_z(lambda one: 1.0, 0.0, 0.0)
        self._mass[: len(fast)] = self._mass[self._phasors :][: len(fast)] = self._fast_mass
        phasors = [*map(listed.label, fast), *(f"bus {bus}.voltage" for bus in self.buses)]
        self.labels = [*(f"{label}_{axis}" for axis in "dq" for label in phasors), *map(listed.label, slow)]

    def first_guess(self) -> tuple[Array, Array]:
        """z and the setpoints, with every CIG at nominal voltage and in phase, and the circuits solved."""
        network, z, grid, count = self.network, np.zeros(self.size), self.network.grid, self._phasors
        for n, one in enumerate(self._variables.slow, self.slow.start):
            if one.name.startswith("control."):
                dynamics: Any = network.parts[self.keys[one.device]].device.dynamics()
                cig = unloaded(grid, self._variables.ratings[one.device], grid.omega, grid.voltage)
                z[n] = dynamics.control.initial(cig).get(one.name.removeprefix("control."), 0.0)
            else:
                z[n] = network.memory[one.place] or grid.voltage * (one.unit == "V")
        z[: self._fast] = [grid.voltage * (one.unit == "V") for one in self._variables.fast]
        z[self._fast : count] = grid.voltage
        held = np.tile([grid.omega, grid.voltage, 0.0, 0.0], (len(self.cigs), 1))
        circuits = sparse.block_array(
            [[self._a, self._g @ self._incidence], [self._incidence.T @ self._c, None]]
        )
        rates, _ = self.rates(z, held.ravel())
        step = solver(circuits, self.scale[:count])(-(rates[:count] + 1j * rates[count : 2 * count]))
        z[: 2 * count] += np.concatenate([step.real, step.imag])
        self.rates(z, held.ravel())
        held[:, 2:] = self.values("p", "q")
        return z, held.ravel()

    def present(self) -> tuple[Array, Array]:
        """z and the setpoints, as the network had them."""
        memory, listed = self.network.memory, self._variables
        slow, rates, held = (
            memory[[one.place for one in group]]
            for group in (listed.slow, listed.rates, listed.signals(SETPOINTS))
        )
        places, turn = np.array([one.place for one in listed.fast]), self._references @ slow
        x = (memory[places] + 1j * memory[places + 1]) * np.exp(-1j * (self._turning @ turn))
        v = self.network.nodes[list(self.buses.values())] * np.exp(-1j * turn[self._bus_island])
        slow = slow - self._angles @ turn
        return np.concatenate([x.real, v.real, x.imag, v.imag, slow, self._references @ rates]), held

    def voltages(self, z: Array) -> Array:
        """Of the buses."""
        return self._split(z)[1]

    def widest_angle(self, z: Array) -> float:
        """Between the two ends of any device."""
        volts = dict(zip(self.buses, self.voltages(z), strict=True))
        devices = (self.network.parts[key].device for key in self.keys)
        ends = [[volts[bus] for bus in one.terminals.values()] for one in devices if one.in_service]
        return float(abs(np.angle([own[0] * own[-1].conjugate() for own in ends])).max())

    def values(self, *names: str) -> Array:
        """Of each CIG, at the z that was last evaluated."""
        return self.network.memory[
            [[self.network.place(("cigs", cig), name) for name in names] for cig in self.cigs]
        ]

    def charges(self) -> dict[str, float]:
        """Of the CIGs that have a battery."""
        records = {name: self.network.record(("cigs", name)) for name in self.cigs}
        return {name: float(own["charge"]) for name, own in records.items() if "charge" in own.dtype.names}

    def too_unequal(self, least: float = 0.0) -> str | None:
        """Names the device whose equations span the most decades, per unit, if that is at least `least`."""
        count = self._phasors
        rows = sparse.hstack([self._a, self._g @ self._incidence]) @ sparse.diags_array(self.scale[:count])
        rows = sparse.csr_array(rows)
        spread = [np.ptp(np.log10(abs(row[row != 0]))) for row in np.split(rows.data, rows.indptr[1:-1])]
        name = self.labels[int(np.argmax(spread))].rpartition(".")[0]
        text = f"the sizes of {name} are too far from those of the rest to compute with, so check its units"
        return text if max(spread) >= least else None

    def sensors_in(self, network: Network) -> Array:
        """What the agents would measure in another network with these CIGs."""
        return network.memory[[network.place(("cigs", cig), name) for cig in self.cigs for name in SENSORS]]

    def rates(self, z: Array, held: Array) -> tuple[Array, Array]:
        """And what the agents measure."""
        x, v, slow, slip = self._split(z)
        rotor = np.exp(1j * (self._frames @ slow))
        terminals = (self._incidence @ v) / rotor
        written = self._run(np.concatenate([x.real, x.imag, terminals.real, terminals.imag, slow, held]))
        rows = self._combine(x, terminals, (self._c @ x) * rotor, written, slow, slip)
        rows[0] -= 1j * self._fast_mass * (self._turning @ slip) * x
        circuits = np.concatenate(rows[:2])
        return np.concatenate([circuits.real, circuits.imag, *rows[2:4]]), rows[4]

    def jacobian(self, z: Array, held: Array) -> Jacobian:
        x, v, slow, slip = self._split(z)
        diagonal, unit = sparse.diags_array, sparse.eye_array(self.size + len(held), format="csr")
        # d_… is the derivative by z and the setpoints.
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
        rates = sparse.vstack([circuits.real, circuits.imag, *rows[2:4]], format="csr")
        # A state that nothing moves, like one of a device that is off, stays as it is.
        idle = abs(rates).sum(axis=1) == 0
        return Jacobian(rates - diagonal(1.0 * idle) @ unit[: self.size], rows[4], self._mass * ~idle)

    def beyond_limits(self, z: Array, held: Array) -> str | None:
        """Why the linear model does not hold here, if it does not."""
        self.rates(z, held)
        network = copy.deepcopy(self.network)
        # Limits act within a step.
        network.advance(1)
        for device, key in enumerate(self.keys):
            part, name = network.parts[key], self._variables.owner(device)
            if "limited" in (part.layout.record.names or ()) and network.record(key)["limited"]:
                battery = name in self.charges() and not network.record(key)["clipped"]
                return f"{name} would be at {'the limit of its battery' if battery else 'its current limit'}"
            for stage in part.device.trips(network.grid):
                if stage.sign * (self.network.record(key)[stage.quantity] - stage.level) > 0:
                    return f"{name} would trip on {stage.reason}"
        return None

    def initial_state(self, z: Array, held: Array) -> InitialState:
        self.rates(z, held)
        network, states = self.network, {}  # type: ignore[var-annotated]
        for key in self.keys:
            layout, own = network.parts[key].layout, states.setdefault(key[0], {}).setdefault(key[1], {})
            for name in (*layout.fast, *layout.terminals, *layout.slow):
                real, imag = network.memory[network.place(key, name) :][:2].tolist()
                own[name] = real, 0.0 if name in layout.slow else imag
        live = {bus: (v.real, v.imag) for bus, v in zip(self.buses, self.voltages(z).tolist(), strict=True)}
        rows = zip(self.cigs, held.reshape(-1, 4).tolist(), strict=True)
        setpoints = {name: Setpoints(omega=omega, v=v, p=p, q=q) for name, (omega, v, p, q) in rows}
        return InitialState(
            buses=dict.fromkeys(network.buses, (0.0, 0.0)) | live, states=states, held=setpoints
        )

    def _buses(self, key: Key) -> list[int]:
        return [self.network.buses[bus] for bus in self.network.parts[key].device.terminals.values()]

    def _split(self, z: Any) -> tuple[Array, Array, Array, Array]:
        phasors = z[: self._phasors] + 1j * z[self._phasors : 2 * self._phasors]
        return phasors[: self._fast], phasors[self._fast :], z[self.slow], z[self.slips]

    def _combine(self, x: Any, terminals: Any, drawn: Any, written: Any, slow: Any, slip: Any) -> list[Any]:
        """The linear part, for values or their derivatives: circuits, buses, slow states, frames, sensors."""
        count, end = self._inputs, 2 * self._inputs + slow.shape[0]
        inputs = written[:count] + 1j * written[count : 2 * count]
        return [
            self._a @ x + self._b @ inputs + self._g @ terminals,
            self._incidence.T @ drawn,
            written[2 * count : end] - self._angles @ slip,
            self._references @ slow,
            written[end:],
        ]

    def _run(self, read: Array) -> Array:
        memory = self.network.memory
        memory[self._read.places], memory[self._written.places] = read, 0
        # Twice, since a device's equations may use what its meter found.
        self.network.advance(0)
        self.network.advance(0)
        written: Array = memory[self._written.places]
        return written

    def _differentiate(self, read: Array) -> Any:
        """Central differences. Devices do not read each other's values, so all are moved at once."""
        steps = _STEP * 2 ** np.round(np.log2(np.maximum(self._read.sizes, abs(read))))
        devices, entries = self._read.devices, []
        for rank in range(self._read.ranks.max() + 1):
            moved = np.flatnonzero((self._read.ranks == rank) & self._dynamic[devices])
            move, column = np.zeros(len(read)), np.zeros(len(self.keys), int)
            move[moved], column[devices[moved]] = steps[moved], moved
            change = self._run(read + move) - self._run(read - move)
            rows = np.flatnonzero(change)
            columns = column[self._written.devices[rows]]
            entries.append((change[rows] / (2 * steps[columns]), rows, columns))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(self._written.places), len(read)))


def _select(columns: list[int], width: int) -> Any:
    """Row n picks entry `columns[n]`, or nothing for −1."""
    picked = np.array(columns)
    rows = np.flatnonzero(picked >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, picked[rows])), shape=(len(picked), width))


def solver(matrix: Any, scale: Array) -> Any:
    """Solves matrix · x = b, for an x of about the size `scale`. Raises RuntimeError if it is singular."""
    matrix = sparse.csr_array(matrix @ sparse.diags_array(scale))
    rows = sparse.diags_array(1 / abs(matrix).max(axis=1).toarray().ravel())
    scaled = sparse.csc_array(rows @ matrix)
    scaled.eliminate_zeros()
    if not np.isfinite(scaled.data).all() or structural_rank(sparse.csr_matrix(scaled)) < len(scale):
        raise RuntimeError("singular")  # SuperLU would print a complaint of its own
    factors = splu(scaled)
    return lambda b: (factors.solve(rows @ b).T * scale).T
