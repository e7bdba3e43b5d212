"""The devices of a grid in the kernel's memory, joined by the nodal matrix."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from gridchorus_plant.compilation import integrator, phase_address
from gridchorus_plant.devices.base import SYNCHRONISM, Device, Nominal, TripStage
from gridchorus_plant.solver import kernel, stepping
from gridchorus_plant.solver.layout import Layout
from gridchorus_plant.solver.matrices import Array, Matrices, matrices_of
from gridchorus_plant.solver.nodal import factorise, islands_of, nodal_matrix
from gridchorus_plant.state import Key
from gridchorus_wire.units import first_tick


class Part(NamedTuple):
    """One device, made ready for the kernel."""

    device: Device
    matrices: Matrices
    layout: Layout
    coefficients: Array
    """Each level has a row here, with the content of `Layout.coefficients`."""
    admittance: list[list[list[complex]]]
    """At each level, the device has this admittance between its terminals in an implicit stage."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "Part":
        return self


class Network:
    """A network starts dead. All values of all devices are in `memory`, and the bus voltages in `nodes`."""

    def __init__(
        self, grid: Nominal, devices: Mapping[Key, Device], step: float, sizes: Sequence[int]
    ) -> None:
        """The network can take steps of each of `sizes` times `step`, which are its levels."""
        self.grid, self.step, self.sizes = grid, step, np.array(sizes, np.int64)
        self.control = np.zeros(1, stepping.CONTROL)
        self.watched = np.zeros(0, stepping.WATCH)
        buses = (bus for device in devices.values() for bus in device.terminals.values())
        self.buses = {bus: n for n, bus in enumerate(dict.fromkeys(buses))}
        self.nodes = np.zeros(len(self.buses), complex)
        self.memory = np.zeros(0)
        self.parts: dict[Key, Part] = {}
        self._layouts: dict[object, Layout] = {}
        self._starts: dict[Key, int] = {}
        self._coefficients_at: dict[Key, slice] = {}
        self.allocations = self.factorisations = 0
        self.rewirings = 0
        """This counts the updates in which a device came, went, was switched or gained or lost a state."""
        self._stages: list[tuple[Key, TripStage]] = []
        self._trips = np.zeros(0, stepping.TRIP)
        self.update(devices)

    def advance(self, steps: int) -> int:
        """Integrates for `steps` times `step`, or until a trip, and says how far. 0 only reads the meters."""
        taken: int = self._integrate(self.memory, self.nodes, self._trips, self.watched, self.control, steps)
        return taken

    def try_out(self, copies: Iterable[Array], level: int, count: int) -> Iterator[Array]:
        """Takes copies of the memory through `count` steps of one level, and yields the last step's bends.

        Nothing trips, and the network stays as it is.
        """
        control, nodes = np.array([(level, level, level, 0, 0)], stepping.CONTROL), self.nodes.copy()
        for memory in copies:
            self._integrate(memory, nodes, self._trips[:0], self.watched, control, count * self.sizes[level])
            yield self.watched["bend"].copy()

    def _integrate(
        self, memory: Array, nodes: Array, trips: Array, watched: Array, control: Array, steps: int
    ) -> Any:
        circuits = self._saved, self._groups, self._coefficients, self._factors, self._pivots
        return integrator()(memory, *circuits, nodes, trips, watched, self.sizes, control, self.step, steps)

    def bus_voltages(self) -> list[float]:
        return list(map(abs, self.nodes.tolist()))

    def tripped(self) -> dict[Key, str]:
        """Returns the devices whose protection has fallen due, with the reason."""
        if not self._stages:
            return {}
        due = np.flatnonzero(self._trips["steps"] > self._trips["delay"])
        return {self._stages[n][0]: self._stages[n][1].reason for n in reversed(due)}

    def update(self, devices: Mapping[Key, Device]) -> None:
        """Makes these the devices. Those that were there before keep their states."""
        old = self.parts
        changed = [key for key, device in devices.items() if key not in old or old[key].device != device]
        if not changed and len(devices) == len(old):
            return
        fresh = {key: self._prepare(devices[key], old.get(key)) for key in changed}
        self.parts = {key: fresh.get(key) or old[key] for key in devices}
        if len(devices) != len(old) or any(
            key not in old or old[key].layout is not fresh[key].layout for key in changed
        ):
            self._allocate(old)
            changed = list(devices)
        self.rewirings += len(changed) == len(devices) or any(
            _rewired(old[key], fresh[key]) for key in changed
        )
        for key in changed:
            self._install(key)
        for key in fresh.keys() - old.keys():
            self.set_states(key, devices[key].initial())
        if len(changed) == len(devices) or any(
            fresh[key].admittance != old[key].admittance for key in changed
        ):
            self._factorise()
        self._list_trips()

    def record(self, key: Key) -> Any:
        """Returns the device's values by name, to read and to write."""
        layout, start = self.parts[key].layout, self._starts[key]
        return self.memory[start : start + layout.width].view(layout.record)[0]

    def place(self, key: Key, name: str) -> int:
        """Returns where in `memory` a device's value is."""
        return self._starts[key] + self.parts[key].layout.place(name)

    def places(self, values: Iterable[tuple[Key, str]]) -> Array:
        """Returns the places of these values of devices. They hold until `allocations` changes."""
        return np.array([self.place(key, name) for key, name in values], int)

    @property
    def formers(self) -> dict[Key, Device]:
        """Returns the devices that form the grid, whether in service or not."""
        return {key: part.device for key, part in self.parts.items() if part.device.forms_grid}

    def set_states(self, key: Key, states: Mapping[str, complex]) -> None:
        for name, value in states.items():
            self.memory[self.place(key, name)] = value.real
            if name not in self.parts[key].layout.slow:
                self.memory[self.place(key, name) + 1] = value.imag

    def reset(self, key: Key) -> None:
        """De-energises a device."""
        record, dynamics = self.record(key), self.parts[key].layout.dynamics
        kept = {name: float(record[name]) for name in (dynamics.frozen if dynamics else ())}
        record["_fast"] = record["_known"] = record["_slow"] = record["_rates"] = 0
        self.set_states(key, kept)
        for n, (owner, stage) in enumerate(self._stages):
            if owner == key:
                self._trips["steps"][n] = _unstarted(stage)

    def arm_all(self) -> None:
        """Arms every stage of protection, as a grid that starts live needs."""
        self._trips["steps"] = 0

    def _prepare(self, device: Device, before: Part | None) -> Part:
        matrices = matrices_of(device, self.grid)
        layout = Layout(matrices, device.dynamics(), device.parameters(self.grid))
        layout = self._layouts.setdefault(layout.identity, layout)
        if before and before.layout is layout and all(map(np.array_equal, matrices[3:], before.matrices[3:])):
            return before._replace(device=device)
        free, response = matrices.stage(kernel.GAMMA * self.step * self.sizes)
        drawn, admittance = ((matrices.c[:, :, None] * one[:, None]).sum(axis=2) for one in (free, response))
        parts = np.concatenate([free, drawn], axis=1), response
        coefficients = np.hstack([one.transpose(0, 2, 1).reshape(len(self.sizes), -1) for one in parts])
        return Part(device, matrices, layout, coefficients, admittance.tolist())

    def _allocate(self, old: Mapping[Key, Part]) -> None:
        before = {key: (part.layout, self._starts[key]) for key, part in old.items() if key in self.parts}
        members: dict[Layout, list[Key]] = {}
        for key, part in self.parts.items():
            members.setdefault(part.layout, []).append(key)
        groups, end, used, self._starts = [], 0, 0, {}
        self.allocations += 1
        for layout, keys in members.items():
            groups.append((phase_address(layout), end, used, len(keys), bool(layout.dynamics)))
            for key in keys:
                self._starts[key], end = end, end + layout.width
                self._coefficients_at[key] = slice(used, used := used + self.parts[key].coefficients.shape[1])
        self._groups, self._saved = np.array(groups, kernel.GROUP), np.zeros(end)
        self._coefficients = np.zeros((len(self.sizes), used), complex)
        self.watched = self.watched[:0]
        memory, self.memory = self.memory, np.zeros(end)
        for key, (layout, start) in before.items():
            was, now = memory[start : start + layout.width].view(layout.record)[0], self.record(key)
            if layout is self.parts[key].layout:
                self.memory[self._starts[key] :][: layout.width] = memory[start:][: layout.width]
            else:
                for name in {*was.dtype.names} & {*now.dtype.names}:
                    if not name.startswith("_"):
                        now[name] = was[name]

    def _install(self, key: Key) -> None:
        record, part = self.record(key), self.parts[key]
        buses = [self.buses[bus] for bus in part.device.terminals.values()]
        self._coefficients[:, self._coefficients_at[key]] = part.coefficients
        for name, value in (part.device.parameters(self.grid) | {"_buses": buses}).items():
            record[name] = value
        control: Any = (dynamics := part.device.dynamics()) and dynamics.control
        for name, value in (asdict(control) if control else {}).items():
            record["control"][name] = value

    def _factorise(self) -> None:
        ends = [[self.buses[bus] for bus in part.device.terminals.values()] for part in self.parts.values()]
        admittances = [part.admittance for part in self.parts.values()]
        self.island, floating = islands_of(len(self.buses), ends, [one[0] for one in admittances])
        """The island of each bus is the lowest bus that it is joined to."""
        levels = [
            factorise(*nodal_matrix(len(self.buses), ends, at_level, floating))
            for at_level in zip(*admittances, strict=True)
        ]
        self._factors = np.array([entries for entries, _ in levels], kernel.FACTOR)
        self._pivots = np.array([pivots for _, pivots in levels], complex)
        self.admittances = np.array([y[0][0] for own in admittances for y in own]).view(float)
        """These are the real and imaginary parts of each device's own admittance at each level."""
        self.factorisations += 1

    def _list_trips(self) -> None:
        counted = dict(zip(self._stages, self._trips["steps"].tolist(), strict=True))
        self._stages = [
            (key, stage) for key, part in self.parts.items() for stage in part.device.trips(self.grid)
        ]
        rows = [
            (
                self.place(key, stage.quantity),
                stage.sign,
                stage.level,
                first_tick(stage.delay, self.step),
                counted.get((key, stage), _unstarted(stage)),
            )
            for key, stage in self._stages
        ]
        self._trips = np.array(rows, stepping.TRIP)
        self.relay_waits = any(stage == SYNCHRONISM for _, stage in self._stages)


def _rewired(old: Part, new: Part) -> bool:
    before, after = ((one.device.in_service, [*map(bool, one.matrices.mass)]) for one in (old, new))
    return before != after


def _unstarted(stage: TripStage) -> int:
    """An under-voltage stage is armed only once the voltage has come up, or no start would succeed."""
    return stepping.UNARMED if stage.reason == "under-voltage" else 0
