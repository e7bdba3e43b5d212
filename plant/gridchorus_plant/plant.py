"""The plant without I/O: applies events, gives measurements, takes setpoints and integrates."""

import math
from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from msgspec.structs import astuple

from gridchorus_plant.config import PlantConfig
from gridchorus_plant.firmware import Protection, Synchroniser
from gridchorus_plant.network import Network
from gridchorus_wire.events import Event, LinkEvent, SwitchAgent, SwitchCig, event_from_data, event_to_data
from gridchorus_wire.messages import CigState, Measurement, Setpoints
from gridchorus_wire.units import first_tick, time_of

_MAX_VOLTAGE = 10.0
_MAX_FREQUENCY_ERROR = 0.5
"""Beyond these, relative to nominal, a run has diverged."""
_REPORT_EVERY = 0.5
_CHANCES = ("loss", "duplicate", "enter", "leave")


class Diverged(Exception):
    """The text says when and where."""


@dataclass
class Station:
    """One CIG, as far as the plant keeps track of it."""

    name: str
    index: int
    protection: Protection
    records: dict[str, float]
    connected: bool = False
    synchroniser: Synchroniser | None = None
    alive: bool = True
    life: int = 0
    """Counts the starts of its agent."""
    epoch: int = 0
    """Counts the times that its law had to begin afresh."""


@dataclass
class Opening:
    """What `Plant.open_tick` found."""

    measurements: dict[str, Measurement] = field(default_factory=dict)
    """For the agents that take part in this round."""
    absent: list[str] = field(default_factory=list)
    link_events: list[LinkEvent] = field(default_factory=list)
    switched: list[Station] = field(default_factory=list)
    """Whose agents were killed or started."""
    report: bool = False
    """Whether link traffic is recorded after this round."""


class Plant:
    def __init__(self, config: PlantConfig) -> None:
        self.config = config
        self.tick = 0
        self.log: list[dict[str, Any]] = []
        """Everything that has happened, as events: trips and closings too."""
        self.network = Network(config.grid, config.units, config.period)
        self.stations = {
            name: Station(
                name,
                n,
                Protection(unit.inverter.limits, config.grid, config.period),
                dict.fromkeys(unit.records, math.nan),
            )
            for n, (name, unit) in enumerate(config.units.items())
        }
        self._meters: list[list[float]] = []
        self._report_ticks = max(round(_REPORT_EVERY / config.period), 1)
        self._due: defaultdict[int, list[Event]] = defaultdict(list)
        for event in map(event_from_data, config.events):
            self._due[first_tick(event.at, config.period)].append(event)
        for station, unit in zip(self.stations.values(), config.units.values(), strict=True):
            if unit.inverter.connected:
                station.connected = True
                self.network.connect(station.index)
        if config.start:
            self.network.settle(config.start)
        self._rewire()

    @property
    def time(self) -> float:
        return time_of(self.tick, self.config.period)

    def check(self, event: Event) -> None:
        """Raises ValueError if an event from outside has an unknown name or a value out of range."""
        grid, data = self.config.grid, event_to_data(event)
        for key, value in (*data.items(), *data.get("burst", {}).items()):
            if isinstance(value, float) and not 0 <= value <= (1 if key in _CHANCES else 1e15):
                raise ValueError(f"{key} cannot be {value}")
        cigs = [*data.get("link", ()), *(name for group in data.get("groups", ()) for name in group)]
        named: list[tuple[Any, Container[str]]] = [(name, self.stations) for name in (data.get("cig"), *cigs)]
        for name, known in (*named, (data.get("load"), grid.loads), (data.get("line"), grid.lines)):
            if name is not None and name not in known:
                raise ValueError(f"there is no {name!r}")

    def inject(self, event: Event) -> Event:
        """Adds an event to the tick about to be opened, and returns it with that time."""
        event = replace(event, at=self.time)
        self._due[self.tick].append(event)
        return event

    def open_tick(self) -> Opening:
        last = self.tick == self.config.ticks - 1
        opening = Opening(report=last or (self.tick + 1) % self._report_ticks == 0)
        logged = len(self.log)
        for event in self._due.pop(self.tick, ()):
            self.log.append(event_to_data(event) | {"at": self.time})
            if isinstance(event, LinkEvent):
                opening.link_events.append(event)
            elif isinstance(event, SwitchAgent):
                self._switch_agent(self.stations[event.cig], event.do == "start_agent", opening)
            elif isinstance(event, SwitchCig):
                self._switch_cig(self.stations[event.cig], event.do == "connect_cig")
            else:
                self.network.apply(event)
        for station in self.stations.values():
            if station.synchroniser:
                self._synchronise(station, station.synchroniser)
            elif station.protection.stages and station.connected:
                self._protect(station)
        opening.report |= bool(opening.link_events)
        if len(self.log) - logged > len(opening.link_events):
            self._rewire()

        tick, time = self.tick, self.time
        for station, meters, held in zip(
            self.stations.values(), self._meters, self.network.held.tolist(), strict=True
        ):
            if station.alive and station.connected:
                omega, v, _, _, p, q, limited = meters
                setpoints = Setpoints(omega=held[0], v=held[1], p=held[2], q=held[3])
                opening.measurements[station.name] = Measurement(
                    tick, time, omega, v, p, q, limited > 0, setpoints
                )
            else:
                opening.absent.append(station.name)
        return opening

    def hold(self, name: str, setpoints: Setpoints, records: Mapping[str, float]) -> None:
        station = self.stations[name]
        self.network.held[station.index] = astuple(setpoints)
        for key in station.records:
            station.records[key] = records.get(key, math.nan)

    def advance(self) -> None:
        self.network.advance()
        self._meters = self.network.meters.tolist()
        self.tick += 1
        grid = self.config.grid
        omega, v_max = grid.omega, _MAX_VOLTAGE * grid.voltage
        for name, meters in zip(self.stations, self._meters, strict=True):
            # Written so that NaN fails too.
            if not (meters[1] < v_max and abs(meters[0] - omega) < _MAX_FREQUENCY_ERROR * omega):
                bus = self.config.units[name].inverter.bus
                raise Diverged(
                    f"diverged at {self.time:g} s: {name} on bus {bus} reached "
                    f"{meters[1]:.4g} V and {meters[0] / math.tau:.4g} Hz"
                )

    def columns(self) -> list[str]:
        names = self.stations
        return [
            "time_s",
            *(f"{name}.{key}" for name in names for key in ("f_hz", "v_v", "p_w", "q_var")),
            *(f"{name}.{key}" for name in names for key in ("island", "alive", *names[name].records)),
        ]

    def row(self) -> list[float]:
        row = [self.time]
        for meters in self._meters:
            row += meters[0] / math.tau, meters[1], meters[2], meters[3]
        for station, island in zip(self.stations.values(), self.network.island, strict=True):
            row += island * station.connected, int(station.alive), *station.records.values()
        return row

    def state_of(self, station: Station, answering: bool) -> CigState:
        omega, v, p, q = self._meters[station.index][:4]
        island = self.network.island[station.index] * station.connected
        return CigState(omega / math.tau, v, p, q, island, station.alive, answering)

    def _rewire(self) -> None:
        self.network.rewire()
        self.network.advance(steps=0)
        self._meters = self.network.meters.tolist()

    def _switch_agent(self, station: Station, alive: bool, opening: Opening) -> None:
        if station.alive != alive:
            station.alive = alive
            station.life += alive
            self._forget_law(station)
            opening.switched.append(station)

    def _switch_cig(self, station: Station, on: bool) -> None:
        if not on:
            station.connected, station.synchroniser = False, None
            self._forget_law(station)
            self.network.shut_down(station.index)
        elif not (station.connected or station.synchroniser):
            station.synchroniser = Synchroniser(self.config.grid, self.config.period)

    def _forget_law(self, station: Station) -> None:
        station.epoch += 1
        station.records = dict.fromkeys(station.records, math.nan)

    def _synchronise(self, station: Station, synchroniser: Synchroniser) -> None:
        n, held = station.index, self.network.held
        held[n, 0], held[n, 1], close = synchroniser.steer(
            self.network.bus_from(n), self._meters[n][1], held[n, 0], held[n, 1]
        )
        if close:
            station.connected, station.synchroniser = True, None
            station.protection.reset()
            self.network.connect(n)
            self.log.append({"at": self.time, "do": "synchronised", "cig": station.name})

    def _protect(self, station: Station) -> None:
        if reason := station.protection.check(*self._meters[station.index][:2]):
            self._switch_cig(station, False)
            self.log.append({"at": self.time, "do": "tripped", "cig": station.name, "reason": reason})
