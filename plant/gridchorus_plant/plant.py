"""The plant without I/O: applies events, gives measurements, takes setpoints and integrates."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import msgspec

from gridchorus_plant.agent_events import SetControl
from gridchorus_plant.breaker import Breaker
from gridchorus_plant.config import InitialState, PlantConfig
from gridchorus_plant.devices.base import SYNCHRONISM, Device
from gridchorus_plant.events import check_ranges
from gridchorus_plant.islands import closing_angle, fixed_frequencies, frequency_conflict
from gridchorus_plant.ports import Port, Ports
from gridchorus_plant.recording import waveforms
from gridchorus_plant.recording.readout import Output, Readout
from gridchorus_plant.solver.network import Network
from gridchorus_plant.solver.nodal import fed_buses
from gridchorus_plant.state import Key, State
from gridchorus_plant.switchgear import Switchgear
from gridchorus_wire.communication import Communication
from gridchorus_wire.events import End, Event, event_from_data, event_to_data
from gridchorus_wire.lies import Falsifier, replayed
from gridchorus_wire.messages import Measurement
from gridchorus_wire.participant import Failure
from gridchorus_wire.timeline import InForce, Timeline
from gridchorus_wire.units import time_of

_MAX_VOLTAGE = 10.0
_MAX_FREQUENCY_ERROR = 0.5
"""Beyond these, relative to nominal, a run has diverged."""
_REPORT_EVERY = 0.5
_BUS_ROWS = 200
"""buses.csv gets this many rows at even intervals. Half as many again may follow events."""


class Diverged(Exception):
    """The run has left all bounds. The text says when and where."""


class Opening(msgspec.Struct):
    """How a tick begins."""

    tick: int
    measurements: dict[str, Measurement] = {}
    """Each agent that takes part in this round has a measurement."""
    epochs: dict[str, int] = {}
    settings: dict[str, dict[str, Any]] = {}
    """These are the settings that events have changed, by agent."""
    absent: list[str] = []
    link_events: list[Event] = []
    switched: list[Port] = []
    """The agents of these ports were killed or started."""
    report: bool = False
    """If true, link traffic is recorded after this round."""


class Plant:
    def __init__(self, config: PlantConfig) -> None:
        self.config = config
        grid, period = config.grid, config.period
        self.tick, self.time = 0, 0.0
        self.log: list[dict[str, Any]] = []
        """The log has everything that has happened, as events, with trips and closings too."""

        agents = {name: unit.agent(name) for name, unit in config.units.items()} | config.agents
        state = State(
            grid,
            {name: unit.inverter for name, unit in config.units.items()},
            config.communication or Communication(period=period),
            {name: agent.fields for name, agent in agents.items()}.__getitem__,
            played=config.profiles,
            agents={name: agent.device for name, agent in config.agents.items()},
        )
        self._in_force = InForce(state)
        self._switchgear = {name: Switchgear(name, unit) for name, unit in config.units.items()}
        self.breakers = {
            (section, name): Breaker((section, name), device)
            for section, named in grid.devices().items()
            for name, device in named.items()
            if device.relay
        }
        self.ports = Ports()
        self.steps = grid.steps_in(period)
        self.network = network = Network(grid, self._devices(), period / self.steps)
        events = list(map(event_from_data, config.events))
        self._timeline = Timeline(events, period, steps=self.steps)
        self._remembered = replayed(events)
        self.ports.update(
            (name, Port(name, agent, network, Falsifier(config.seed, period, self._remembered)))
            for name, agent in agents.items()
        )
        self._sampled = waveforms.sampled_steps(config.record, network.step, config.ticks * self.steps)
        self._report_ticks = max(round(_REPORT_EVERY / period), 1)
        self._bus_ticks = max(self._report_ticks, math.ceil(config.ticks / _BUS_ROWS))
        self._played: list[float] = []
        self._located = 0
        if config.start:
            self._start_at(config.start)
        self.readout = Readout(network, self.ports)
        self._rewire(0.0)

    @property
    def state(self) -> State:
        return self._in_force.state

    @property
    def synchronising(self) -> list[str]:
        """Returns the CIGs that are on their way onto the grid, by name and not in the scenario's order."""
        return sorted([name for name, switchgear in self._switchgear.items() if switchgear.synchroniser])

    def inject(self, event: Event) -> Event:
        """Adds an event to the coming tick, and returns it with that time. Raises ValueError."""
        coming = self._in_force.copy()
        for earlier in self._timeline.peek(self.tick):
            coming.apply(earlier)
        check_ranges(event := replace(event, at=self.time))
        if isinstance(event, End):
            raise ValueError("unknown event 'end'")
        for _, text in (*event.check_times(self.config.period), *event.check(coming.state)):
            raise ValueError(text)
        if isinstance(event, SetControl):
            agent = self.config.agents.get(event.subject)
            event.check_live(agent.settings if agent else {})
        self.schedule(event)
        return event

    def schedule(self, event: Event) -> None:
        """Adds a checked event, for the coming tick or later, as if it were the scenario's last."""
        if any(seconds > self._remembered.get(name, 0) for name, seconds in replayed([event]).items()):
            raise ValueError("a run remembers no more than its scenario's own events replay")
        self._timeline.add(event)

    def step(self, play_round: Callable[[Opening], None], output: Output) -> None:
        """Plays one tick. `play_round` gets the agents' commands to their ports."""
        self.begin_tick(play_round, output)
        self.end_tick(output)

    def begin_tick(self, play_round: Callable[[Opening], None], output: Output) -> None:
        self._logged = len(self.log)
        if not self.tick:
            self.readout.record_buses(output, self.time)
            if 0 in self._sampled:
                self.readout.record_waveform(output, 0.0)
        try:
            play_round(self.open_tick())
        finally:
            output.row(self.readout.row(self.time))

    def end_tick(self, output: Output) -> None:
        self.advance(output)
        eventful = self._logged < len(self.log) <= _BUS_ROWS // 2
        if eventful or self.tick % self._bus_ticks == 0 or self.tick == self.config.ticks:
            self.readout.record_buses(output, self.time)

    def measure(self) -> dict[str, Measurement]:
        """Returns what each agent's sensors truly read."""
        return self.ports.measure(self.network, self.tick, self.time)

    def open_tick(self) -> Opening:
        tick, time, logged = self.tick, self.time, len(self.log)
        opening = Opening(tick, report=tick == self.config.ticks - 1 or (tick + 1) % self._report_ticks == 0)
        if self._timeline.next_step <= tick * self.steps:
            for _, _, event in self._timeline.due(tick):
                self._apply(event, time, opening)
        for name in self.synchronising:
            if self._switchgear[name].synchronise(self.network, self.ports[name]):
                self.log.append({"at": time, "do": "synchronised", "cig": name})
        held_back = not tick and not self.config.start and self._wait_for_sources()
        opening.report |= bool(opening.link_events)
        before, state = self._played, self.state
        self._played = [profile.series.at(time) for profile in state.played] if state.played else []
        overdue = self.breakers and any(one.overdue(time) for one in self.breakers.values())
        if (
            len(self.log) - logged > len(opening.link_events)
            or self._played != before
            or held_back
            or overdue
        ):
            self._switch(time)

        lies = state.graph.lies
        opening.settings.update(state.settings)
        for name, measurement in self.measure().items():
            port = self.ports[name]
            if port.takes_part and tick % port.clock.every == port.clock.phase:
                exact = not (lies or self._remembered or port.noise)
                told = measurement if exact else port.sensed(measurement, lies, self.config.seed)
                opening.measurements[name], opening.epochs[name] = told, port.epoch
            else:
                opening.absent.append(name)
        return opening

    def advance(self, output: Output | None = None) -> None:
        """Integrates to the next tick, pausing for each trip, short circuit and sample of the waveforms."""
        network, sampled = self.network, self._sampled
        step, end = self.tick * self.steps, (self.tick + 1) * self.steps
        if self.config.agents:
            self._follow_commands()
        self.ports.write_commands(network)
        while step < end:
            coming = sampled[max((step - sampled.start) // sampled.step + 1, 0) :] if sampled else sampled
            step += network.advance(
                int(min(coming[0] if coming else end, self._timeline.next_step, end)) - step
            )
            if output and step in sampled:
                self.readout.record_waveform(output, time_of(step, network.step))
            if tripped := network.tripped():
                self._trip(tripped, time_of(step, network.step))
            if step == self._timeline.next_step < end:
                for _, _, event in self._timeline.due(0, step):
                    self._apply(event, time_of(step, network.step), Opening(self.tick))
                self._switch(time_of(step, network.step))
        self.readout.read()
        self.tick += 1
        self.time = time_of(self.tick, self.config.period)
        self._check_bounds()

    def summary(self) -> dict[str, Any]:
        """Returns what the plant knows of the run so far."""
        own = {
            "time_s": self.time,
            "ticks": self.tick,
            "events": list(self.log),
            "notes": list(self.config.notes),
        }
        return own | self.readout.summary()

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

    def _wait_for_sources(self) -> bool:
        """Has CIGs synchronise to a source, and machines to either, as a dead one would short the bus."""
        devices = self._devices()
        sources = [devices[key].bus_name for key in fixed_frequencies(devices, self.config.grid)]
        live = fed_buses(devices.values(), sources)
        for name, switchgear in self._switchgear.items():
            if switchgear.closed and devices[switchgear.key].bus_name in live:
                for on in (False, True):
                    switchgear.follow(on, self.network, self.ports[name], self.config.period)
        machines = {key: one for key, one in self.breakers.items() if devices[key].forms_grid}
        first = (one for key, one in devices.items() if one.forms_grid and key not in machines)
        live = fed_buses(devices.values(), [one.bus_name for one in first if one.in_service])
        for key, breaker in machines.items():
            breaker.closed &= devices[key].bus_name not in live
        return bool(sources or machines)

    def _follow_commands(self) -> None:
        """Carries out the commands that switch a device or change its circuit."""
        changed = False
        for name in self.config.agents:
            port = self.ports[name]
            if port.device and (port.changed or port.orders):
                section, own = port.device
                for do in port.orders:
                    before = self.state.devices[section][own]
                    event = event_from_data({"at": self.time, "do": do, before.noun: own})
                    event.apply(trial := self.state.copy())
                    if trial != self.state:
                        self._apply(event, self.time, Opening(self.tick))
                        self.log[-1]["by"], changed = name, True
                device = self.network.parts[port.device].device
                changed |= not port.takes_setpoints and device.commanded(port.held_commands) != device
                port.orders, port.changed = [], False
        if changed:
            self._switch(self.time)

    def _apply(self, event: Event, time: float, opening: Opening) -> None:
        self._in_force.apply(event)
        self.log.append(event_to_data(event) | {"at": time})
        if event.on_links:
            opening.link_events.append(event)
            return
        if (angle := closing_angle(event, self.state, self.network)) is not None:
            self.log[-1]["angle_deg"] = angle
        if event.do == "close_line" and ("lines", event.subject) in self.breakers:
            self.log[-1]["relay"] = True
        opening.switched += self._follow_state()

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
            switchgear.follow(state.connected[name], self.network, self.ports[name], self.config.period)
        return switched

    def _trip(self, tripped: Mapping[Key, str], time: float) -> None:
        for key, reason in sorted(tripped.items()):
            device = self.network.parts[key].device
            if reason == SYNCHRONISM.reason:  # a relay permits a close, which `_switch` carries out
                continue
            self._in_force.apply(event_from_data({"at": time, "do": device.switch_off, device.noun: key[1]}))
            self.log.append({"at": time, "do": "tripped", device.noun: key[1], "reason": reason})
        self._follow_state()
        self._switch(time)

    def _switch(self, time: float) -> None:
        """Brings the network to what is in force, and lets each relay act on a close that waits."""
        self._rewire(time)
        unexcited = False
        for key, breaker in self.breakers.items():
            if breaker.closing and (entry := breaker.check(self.network, time)):
                self.log.append(entry)
                device = self.network.parts[key].device
                if entry["do"] == "close_refused":
                    self._in_force.apply(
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
        if conflict := frequency_conflict(devices, self.config.grid):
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

    def _check_bounds(self) -> None:
        grid = self.config.grid
        nominal, v_max = grid.omega, _MAX_VOLTAGE * grid.voltage
        for n, (omega, v, _, _) in enumerate(self.readout.meters):
            # Written so that NaN fails too.
            if not (v < v_max and abs(omega - nominal) < _MAX_FREQUENCY_ERROR * nominal):
                (_, name), device = list(self.network.formers.items())[n]
                values = f"{v:.4g} V and {omega / math.tau:.4g} Hz"
                how = f"reached {values}" if math.isfinite(v + omega) else "grew beyond every number"
                raise Diverged(f"diverged at {self.time:g} s: {name} on bus {device.bus_name} {how}")
