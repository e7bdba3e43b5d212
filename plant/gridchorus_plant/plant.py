"""The plant without I/O: applies events, gives measurements, takes setpoints and integrates."""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import msgspec
from msgspec.structs import astuple

from gridchorus_plant.config import PlantConfig
from gridchorus_plant.devices.base import Device
from gridchorus_plant.devices.firmware import DEAD_BUS
from gridchorus_plant.devices.inverter import SETPOINTS
from gridchorus_plant.events import check_ranges
from gridchorus_plant.recording import waveforms
from gridchorus_plant.recording.readout import Output, Readout
from gridchorus_plant.solver.network import Network
from gridchorus_plant.solver.nodal import fed_buses
from gridchorus_plant.state import Key, State
from gridchorus_plant.station import Station
from gridchorus_wire.communication import Communication
from gridchorus_wire.events import End, Event, event_from_data, event_to_data
from gridchorus_wire.messages import Measurement, Setpoints
from gridchorus_wire.tamper import Falsifier, replayed
from gridchorus_wire.timeline import InForce, Timeline
from gridchorus_wire.units import time_of

_MAX_VOLTAGE = 10.0
_MAX_FREQUENCY_ERROR = 0.5
"""Beyond these, relative to nominal, a run has diverged."""
_REPORT_EVERY = 0.5
_BUS_ROWS = 200
"""Of buses.csv at even intervals. Half as many again may follow events."""
_SENSORS = ("omega", "v", "p_seen", "q_seen", "limited")


class Diverged(Exception):
    """The text says when and where."""


class Opening(msgspec.Struct):
    """How a tick begins."""

    tick: int
    measurements: dict[str, Measurement] = {}
    """For the agents that take part in this round."""
    epochs: dict[str, int] = {}
    """Of the same agents."""
    absent: list[str] = []
    link_events: list[Event] = []
    switched: list[Station] = []
    """Whose agents were killed or started."""
    report: bool = False
    """Whether link traffic is recorded after this round."""


class Plant:
    def __init__(self, config: PlantConfig) -> None:
        self.config = config
        grid, period = config.grid, config.period
        self.tick, self.time = 0, 0.0
        self.log: list[dict[str, Any]] = []
        """Everything that has happened, as events: trips and closings too."""
        inverters = {name: unit.inverter for name, unit in config.units.items()}
        fields = {name: unit.fields for name, unit in config.units.items()}
        communication = config.communication or Communication(period=period)
        self._in_force = InForce(
            State(grid, inverters, communication, fields.__getitem__, played=config.profiles)
        )
        self.stations = {name: Station(name, unit, grid) for name, unit in config.units.items()}
        self.steps = grid.steps_in(period)
        self.network = network = Network(grid, self._devices(), period / self.steps)
        events = list(map(event_from_data, config.events))
        self._timeline = Timeline(events, period, steps=self.steps)
        self._remembered = replayed(events)
        self._falsifiers = {name: Falsifier(config.seed, period, self._remembered) for name in config.units}
        self._sampled = waveforms.sampled_steps(config.record, network.step, config.ticks * self.steps)
        self._report_ticks = max(round(_REPORT_EVERY / period), 1)
        self._bus_ticks = max(self._report_ticks, math.ceil(config.ticks / _BUS_ROWS))
        self._played: list[float] = []
        if start := config.start:
            network.nodes[:] = [complex(*start.buses[bus]) for bus in network.buses]
            for section, devices in start.states.items():
                for name, states in devices.items():
                    network.set_states((section, name), {key: complex(*x) for key, x in states.items()})
            network.arm_all()
            for name, held in start.held.items():
                self.stations[name].held = held
        self.readout = Readout(network, self.stations)
        self._rewire(0.0)

    @property
    def state(self) -> State:
        return self._in_force.state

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
        self.schedule(event)
        return event

    def schedule(self, event: Event) -> None:
        """Adds a checked event, for the coming tick or later, as if it were the scenario's last."""
        if any(seconds > self._remembered.get(name, 0) for name, seconds in replayed([event]).items()):
            raise ValueError("a run remembers no more than its scenario's own events replay")
        self._timeline.add(event)

    def step(self, play_round: Callable[[Opening], None], output: Output) -> None:
        """One tick. `play_round` gets this tick's setpoints to `hold`."""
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
        """What each CIG's sensors truly read."""
        network, tick, time, found = self.network, self.tick, self.time, {}
        readings = network.memory.take(network.places("cigs", *_SENSORS)).tolist()
        for (name, station), (omega, v, p, q, limited) in zip(self.stations.items(), readings, strict=True):
            charge = (
                float(network.memory[network.place(station.key, "charge")]) if station.has_battery else None
            )
            found[name] = Measurement(tick, time, omega, v, p, q, limited > 0, station.held, charge)
        return found

    def open_tick(self) -> Opening:
        tick, time, logged = self.tick, self.time, len(self.log)
        opening = Opening(tick, report=tick == self.config.ticks - 1 or (tick + 1) % self._report_ticks == 0)
        if self._timeline.next_step <= tick * self.steps:
            for _, _, event in self._timeline.due(tick):
                self._apply(event, time, opening)
        for station in self.stations.values():
            if station.synchroniser and station.synchronise(self.network):
                self.log.append({"at": time, "do": "synchronised", "cig": station.name})
        opening.report |= bool(opening.link_events)
        before, state = self._played, self.state
        self._played = [profile.series.at(time) for profile in state.played] if state.played else []
        if len(self.log) - logged > len(opening.link_events) or self._played != before:
            self._rewire(time)

        lies = state.graph.lies
        for name, measurement in self.measure().items():
            station = self.stations[name]
            if not (
                station.alive and station.connected and tick % station.clock.every == station.clock.phase
            ):
                opening.absent.append(name)
                continue
            if lies or self._remembered:
                true = {field: getattr(measurement, field) for field in self.state.sensors(name)}
                told = self._falsifiers[name].falsify(true, [lie for lie in lies if lie.sensor == name], tick)
                measurement = msgspec.structs.replace(measurement, **told)
            opening.measurements[name], opening.epochs[name] = measurement, station.epoch
        return opening

    def hold(self, name: str, setpoints: Setpoints, records: Mapping[str, float]) -> None:
        station = self.stations[name]
        station.held = setpoints
        for key in station.records:
            station.records[key] = records.get(key, math.nan)

    def advance(self, output: Output | None = None) -> None:
        """Integrates to the next tick, pausing for each trip, short circuit and sample of the waveforms."""
        network, sampled = self.network, self._sampled
        step, end = self.tick * self.steps, (self.tick + 1) * self.steps
        self._write_setpoints()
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
                self._rewire(time_of(step, network.step))
        self.readout.read()
        self.tick += 1
        self.time = time_of(self.tick, self.config.period)
        self._check_bounds()

    def summary(self) -> dict[str, Any]:
        """What the plant knows of the run so far."""
        own = {
            "time_s": self.time,
            "ticks": self.tick,
            "events": list(self.log),
            "notes": list(self.config.notes),
        }
        return own | self.readout.summary()

    def _devices(self) -> dict[Key, Device]:
        devices: dict[Key, Device] = {station.key: station.device() for station in self.stations.values()}
        for section, named in self.state.devices_at(self.time).items():
            devices |= {(section, name): device for name, device in named.items()}
        fed = fed_buses(
            devices.values(), [station.bus for station in self.stations.values() if station.connected]
        )
        return {
            key: one if fed.issuperset(one.terminals.values()) else one.unfed()
            for key, one in devices.items()
        }

    def _apply(self, event: Event, time: float, opening: Opening) -> None:
        self._in_force.apply(event)
        self.log.append(event_to_data(event) | {"at": time})
        if event.on_links:
            opening.link_events.append(event)
            return
        if (buses := event.joins(self.state)) and (angle := self._angle_between(*buses)) is not None:
            self.log[-1]["angle_deg"] = angle
        opening.switched += self._follow_state()

    def _follow_state(self) -> list[Station]:
        """Switches CIGs and agents to what the state says. Returns those whose agents that concerned."""
        switched = []
        for name, station in self.stations.items():
            if station.alive != self.state.alive[name]:
                station.switch_agent(not station.alive)
                switched.append(station)
            if (station.connected or bool(station.synchroniser)) != self.state.connected[name]:
                station.switch(self.state.connected[name], self.network, self.config.period)
        return switched

    def _angle_between(self, first: str, second: str) -> float | None:
        """In degrees, if the buses are live and on different islands."""
        network = self.network
        a, b = network.buses[first], network.buses[second]
        live = min(abs(network.nodes[[a, b]])) > DEAD_BUS * self.config.grid.voltage
        if live and network.island[a] != network.island[b]:
            return round(math.degrees(cmath.phase(network.nodes[a] / network.nodes[b])), 2)
        return None

    def _trip(self, tripped: Mapping[Key, str], time: float) -> None:
        for key, reason in sorted(tripped.items()):
            device = self.network.parts[key].device
            self._in_force.apply(event_from_data({"at": time, "do": device.switch_off, device.noun: key[1]}))
            self.log.append({"at": time, "do": "tripped", device.noun: key[1], "reason": reason})
        self._follow_state()
        self._rewire(time)

    def _rewire(self, time: float) -> None:
        self.network.update(self._devices())
        self._write_setpoints()
        self.network.advance(0)
        self.readout.follow_wiring(time)

    def _write_setpoints(self) -> None:
        held: list[float] = []
        for station in self.stations.values():
            held += astuple(station.held)
        self.network.memory.put(self.network.places("cigs", *SETPOINTS), held)

    def _check_bounds(self) -> None:
        grid = self.config.grid
        nominal, v_max = grid.omega, _MAX_VOLTAGE * grid.voltage
        for n, (omega, v, _, _) in enumerate(self.readout.meters):
            # Written so that NaN fails too.
            if not (v < v_max and abs(omega - nominal) < _MAX_FREQUENCY_ERROR * nominal):
                station = list(self.stations.values())[n]
                values = f"{v:.4g} V and {omega / math.tau:.4g} Hz"
                how = f"reached {values}" if math.isfinite(v + omega) else "grew beyond every number"
                raise Diverged(f"diverged at {self.time:g} s: {station.name} on bus {station.bus} {how}")
