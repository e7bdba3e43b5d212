"""The devices of a grid in the kernel's memory, joined by the nodal matrix."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from gridchorus_plant.compilation import integrator, phase_address
from gridchorus_plant.devices.base import Device, Nominal, TripStage
from gridchorus_plant.solver import kernel
from gridchorus_plant.solver.layout import Layout
from gridchorus_plant.solver.matrices import Array, Matrices, matrices_of
from gridchorus_plant.solver.nodal import factorise, islands
from gridchorus_plant.state import Key
from gridchorus_wire.units import first_tick


class Part(NamedTuple):
    """One device, made ready for the kernel."""

    device: Device
    matrices: Matrices
    layout: Layout
    coefficients: dict[str, Array]
    admittance: list[list[complex]]
    """The device has this admittance between its terminals, in an implicit stage."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "Part":
        return self


class Network:
    """A network starts dead. All values of all devices are in `memory`, and the bus voltages in `nodes`."""

    def __init__(self, grid: Nominal, devices: Mapping[Key, Device], step: float) -> None:
        self.grid, self.step = grid, step
        buses = (bus for device in devices.values() for bus in device.terminals.values())
        self.buses = {bus: n for n, bus in enumerate(dict.fromkeys(buses))}
        self.nodes = np.zeros(len(self.buses), complex)
        self.memory = np.zeros(0)
        self.parts: dict[Key, Part] = {}
        self._layouts: dict[object, Layout] = {}
        self._starts: dict[Key, int] = {}
        self.allocations = 0
        self._stages: list[tuple[Key, TripStage]] = []
        self._trips = np.zeros(0, kernel.TRIP)
        self.update(devices)

    def advance(self, steps: int) -> int:
        """Integrates, and returns the steps taken: fewer if a trip fell due. 0 only reads the meters."""
        arrays = self.memory, self._groups, self._factors, self._pivots, self.nodes, self._trips
        return int(integrator()(*arrays, self.step, steps))

    def bus_voltages(self) -> list[float]:
        return list(map(abs, self.nodes.tolist()))

    def tripped(self) -> dict[Key, str]:
        """Returns the devices whose protection has fallen due, with the reason."""
        due = np.flatnonzero(self._trips["steps"] > self._trips["delay"]) if self._stages else ()
        return {self._stages[n][0]: self._stages[n][1].reason for n in reversed(due)}

    def update(self, devices: Mapping[Key, Device]) -> None:
        """Makes these the devices. Those that were there before keep their states."""
        old = self.parts
        changed = [key for key, device in devices.items() if key not in old or old[key].device != device]
        if not changed and len(devices) == len(old):
            return
        fresh = {key: self._prepare(devices[key]) for key in changed}
        self.parts = {key: fresh.get(key) or old[key] for key in devices}
        if len(devices) != len(old) or any(
            key not in old or old[key].layout is not fresh[key].layout for key in changed
        ):
            self._allocate(old)
            changed = list(devices)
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

    def _prepare(self, device: Device) -> Part:
        matrices = matrices_of(device, self.grid)
        layout = Layout(matrices, device.dynamics(), device.parameters(self.grid))
        free, response = matrices.stage(kernel.GAMMA * self.step)
        drawn, admittance = ((matrices.c[:, :, None] * one).sum(axis=1).tolist() for one in (free, response))
        coefficients = {"_by_known": np.vstack([free, drawn]).T, "_by_voltage": response.T}
        return Part(
            device, matrices, self._layouts.setdefault(layout.identity, layout), coefficients, admittance
        )

    def _allocate(self, old: Mapping[Key, Part]) -> None:
        before = {key: (part.layout, self._starts[key]) for key, part in old.items() if key in self.parts}
        members: dict[Layout, list[Key]] = {}
        for key, part in self.parts.items():
            members.setdefault(part.layout, []).append(key)
        groups, end, self._starts = [], 0, {}
        self.allocations += 1
        for layout, keys in members.items():
            groups.append((phase_address(layout), end, len(keys), bool(layout.dynamics)))
            for key in keys:
                self._starts[key], end = end, end + layout.width
        self._groups = np.array(groups, kernel.GROUP)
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
        for name, value in (
            part.coefficients | part.device.parameters(self.grid) | {"_buses": buses}
        ).items():
            record[name] = value
        control: Any = (dynamics := part.device.dynamics()) and dynamics.control
        for name, value in (asdict(control) if control else {}).items():
            record["control"][name] = value

    def _factorise(self) -> None:
        shunts, edges, earthed = [0j] * len(self.buses), [], []
        for part in self.parts.values():
            y, buses = part.admittance, [self.buses[bus] for bus in part.device.terminals.values()]
            for bus, row in zip(buses, y, strict=True):
                shunts[bus] += sum(row)
            if len(buses) == 2 and y[0][1]:
                edges.append((buses[0], buses[1], -y[0][1]))
                if abs(y[0][0] * y[1][1] / (y[0][1] * y[1][0]) - 1) > 1e-12:
                    earthed.append(buses[0])
            else:
                earthed += [bus for n, bus in enumerate(buses) if y[n][n]]
        self.island = islands(len(shunts), [(a, b) for a, b, _ in edges])
        """The island of each bus is the lowest bus that it is joined to."""
        # A part with no path to ground has no defined voltage. No current can flow in this tie.
        for root in set(self.island) - {self.island[bus] for bus in earthed}:
            shunts[root] += 1
        entries, pivots = factorise(shunts, edges)
        self._factors, self._pivots = np.array(entries, kernel.FACTOR), np.array(pivots, complex)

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
        self._trips = np.array(rows, kernel.TRIP)


def _unstarted(stage: TripStage) -> int:
    """An under-voltage stage is armed only once the voltage has come up, or no start would succeed."""
    return kernel.UNARMED if stage.reason == "under-voltage" else 0
