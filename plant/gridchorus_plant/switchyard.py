"""Keeps the network, its switches and the agents' ports in line with events, commands, trips and relays."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridchorus_plant.breaker import Breaker
from gridchorus_plant.config import InitialState, PlantConfig
from gridchorus_plant.devices.base import SYNCHRONISM, Device
from gridchorus_plant.islands import closing_angle, fixed_frequencies, frequency_conflict
from gridchorus_plant.ports import Port, Ports
from gridchorus_plant.recording.readout import Readout
from gridchorus_plant.solver.network import Network
from gridchorus_plant.solver.nodal import fed_buses
from gridchorus_plant.state import Key, State
from gridchorus_plant.switchgear import Switchgear
from gridchorus_wire.communication import Communication
from gridchorus_wire.events import Event, event_from_data, event_to_data
from gridchorus_wire.lies import Falsifier
from gridchorus_wire.participant import Failure
from gridchorus_wire.timeline import InForce


class Switchyard:
    def __init__(
        self, config: PlantConfig, step: float, sizes: Sequence[int], remembered: Mapping[str, float]
    ) -> None:
        """Builds a network whose steps are `sizes` times `step`. Lies may replay `remembered` seconds."""
        self._config, grid = config, config.grid
        self.time = 0.0
        """This is the time of the present tick, at which profiles are read."""
        self.log: list[dict[str, Any]] = []
        """The log has everything that has happened, as events, with trips and closings too."""
        agents = {name: unit.agent(name) for name, unit in config.units.items()} | config.agents
        state = State(
            grid,
            {name: unit.inverter for name, unit in config.units.items()},
            config.communication or Communication(period=config.period),
            {name: agent.fields for name, agent in agents.items()}.__getitem__,
            played=config.profiles,
            agents={name: agent.device for name, agent in config.agents.items()},
        )
        self.in_force = InForce(state)
        self._switchgear = {name: Switchgear(name, unit) for name, unit in config.units.items()}
        self._by_name = sorted(self._switchgear.items())
        self.breakers = {
            (section, name): Breaker((section, name), device)
            for section, named in grid.devices().items()
            for name, device in named.items()
            if device.relay
        }
        self.ports = Ports()
        self.network = network = Network(grid, self._devices(), step, sizes)
        self.ports.update(
            (name, Port(name, agent, network, Falsifier(config.seed, config.period, remembered)))
            for name, agent in agents.items()
        )
        self._located = 0
        if config.start:
            self._start_at(config.start)
        self.readout = Readout(network, self.ports)
        self._rewire(0.0)

    @property
    def state(self) -> State:
        return self.in_force.state

    @property
    def synchronising(self) -> list[str]:
        """Returns the CIGs that are on their way onto the grid, by name and not in the scenario's order."""
        return [name for name, switchgear in self._by_name if switchgear.synchroniser]

    def synchronise(self) -> None:
        """Steers each synchronising CIG for one tick, and closes it if it is ready."""
        for name, switchgear in self._by_name:
            if switchgear.synchroniser and switchgear.synchronise(self.network, self.ports[name]):
                self.log.append({"at": self.time, "do": "synchronised", "cig": name})

    def _start_at(self, start: InitialState) -> None:
        network = self.network
        network.nodes[:] = [complex(*start.buses[bus]) for bus in network.buses]
        for section, devices in start.states.items():
            for name, states in devices.items():
                network.set_states((section, name), {key: complex(*x) for key, x in states.items()})
        network.arm_all()
        for name, port in self.ports.items():
            port.hold(start.held.get(name) or start.commands.get(name, {}), {})

    def _devices(self) -> dict[Key, Device]:
        devices: dict[Key, Device] = {one.key: one.device() for one in self._switchgear.values()}
        for section, named in self.state.devices_at(self.time).items():
            devices |= {(section, name): device for name, device in named.items()}
        for breaker in self.breakers.values():
            devices[breaker.key] = breaker.device(devices[breaker.key])
        for port in self.ports.values():
            if port.device and not port.takes_setpoints:
                devices[port.device] = devices[port.device].commanded(port.held_commands)
        feeding = (one for one in devices.values() if one.forms_grid and one.in_service)
        fed = fed_buses(devices.values(), [one.bus_name for one in feeding])
        return {
            key: one if fed.issuperset(one.terminals.values()) else one.unfed()
            for key, one in devices.items()
        }

    def wait_for_sources(self) -> bool:
        """Has CIGs synchronise to a source, and machines to either, as a dead one would short the bus."""
        devices = self._devices()
        sources = [devices[key].bus_name for key in fixed_frequencies(devices, self._config.grid)]
        live = fed_buses(devices.values(), sources)
        for name, switchgear in self._switchgear.items():
            if switchgear.closed and devices[switchgear.key].bus_name in live:
                for on in (False, True):
                    switchgear.follow(on, self.network, self.ports[name], self._config.period)
        machines = {key: one for key, one in self.breakers.items() if devices[key].forms_grid}
        first = (one for key, one in devices.items() if one.forms_grid and key not in machines)
        live = fed_buses(devices.values(), [one.bus_name for one in first if one.in_service])
        for key, breaker in machines.items():
            breaker.closed &= devices[key].bus_name not in live
        return bool(sources or machines)

    def follow_commands(self) -> None:
        """Carries out the commands that switch a device or change its circuit."""
        changed = False
        for name in self._config.agents:
            port = self.ports[name]
            orders = port.take_orders()
            if port.device and (port.changed or orders):
                section, own = port.device
                for do in orders:
                    before = self.state.devices[section][own]
                    event = event_from_data({"at": self.time, "do": do, before.noun: own})
                    event.apply(trial := self.state.copy())
                    if trial != self.state:
                        self.apply(event, self.time)
                        self.log[-1]["by"], changed = name, True
                device = self.network.parts[port.device].device
                changed |= not port.takes_setpoints and device.commanded(port.held_commands) != device
                port.changed = False
        if changed:
            self.switch(self.time)

    def apply(self, event: Event, time: float) -> list[Port]:
        """Puts an event in force and logs it. Returns the ports of the agents that it kills or starts."""
        self.in_force.apply(event)
        self.log.append(event_to_data(event) | {"at": time})
        if event.on_links:
            return []
        if (angle := closing_angle(event, self.state, self.network)) is not None:
            self.log[-1]["angle_deg"] = angle
        if event.do == "close_line" and ("lines", event.subject) in self.breakers:
            self.log[-1]["relay"] = True
        return self._follow_state()

    def _follow_state(self) -> list[Port]:
        """Switches agents and CIGs to what the state says. Returns the ports of agents killed or started."""
        state = self.state
        switched = [port for name, port in self.ports.items() if port.alive != state.alive[name]]
        for port in switched:
            port.alive = not port.alive
            port.life += port.alive
            port.start_afresh()
        for name, port in self.ports.items():
            port.paused = name in state.paused
        for name, switchgear in self._switchgear.items():
            switchgear.follow(state.connected[name], self.network, self.ports[name], self._config.period)
        return switched

    def trip(self, tripped: Mapping[Key, str], time: float) -> None:
        for key, reason in sorted(tripped.items()):
            device = self.network.parts[key].device
            if reason == SYNCHRONISM.reason:  # a relay permits a close, which `switch` carries out
                continue
            self.in_force.apply(event_from_data({"at": time, "do": device.switch_off, device.noun: key[1]}))
            self.log.append({"at": time, "do": "tripped", device.noun: key[1], "reason": reason})
        self._follow_state()
        self.switch(time)

    def switch(self, time: float) -> None:
        """Brings the network to what is in force, and lets each relay act on a close that waits."""
        self._rewire(time)
        unexcited = False
        for key, breaker in self.breakers.items():
            if breaker.closing and (entry := breaker.check(self.network, time)):
                self.log.append(entry)
                device = self.network.parts[key].device
                if entry["do"] == "close_refused":
                    self.in_force.apply(
                        event_from_data({"at": time, "do": device.switch_off, **breaker.subject})
                    )
                # Machines that have no voltage yet close onto a dead bus together, and build it up as one.
                if device.forms_grid and not self.network.record(key)[device.meters["v"].variable]:
                    unexcited = True
                else:
                    self._rewire(time)
        if unexcited:
            self._rewire(time)
        devices = {key: part.device for key, part in self.network.parts.items()}
        if conflict := frequency_conflict(devices, self._config.grid):
            raise Failure(conflict)

    def _rewire(self, time: float) -> None:
        network = self.network
        network.update(self._devices())
        if self._located != network.allocations:
            self._located = network.allocations
            self.ports.locate(network)
            self.readout.locate()
        for key, breaker in self.breakers.items():
            if network.parts[key].device.forms_grid and not (breaker.closed or breaker.closing):
                network.reset(key)
        for port in self.ports.values():
            port.follow_device(network, synchronised=port.device in self.breakers)
        self.ports.write_commands(network)
        network.advance(0)
        self.readout.follow_wiring(time)
