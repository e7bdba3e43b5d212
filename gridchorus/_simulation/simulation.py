"""A run that can be stepped and copied."""

import copy
import struct
from collections.abc import Mapping
from functools import cache
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from gridchorus._simulation.agents import Agents
from gridchorus._simulation.plan import Plan
from gridchorus_plant.plant import Opening, Plant
from gridchorus_plant.recording.readout import Output
from gridchorus_plant.recording.traffic import TrafficLog
from gridchorus_wire.messages import Commands, Measurement, Traffic


class Sink(Output, Protocol):
    """Where all that a run records goes."""

    def traffic(self, at: float, report: Traffic) -> None: ...


@cache
def _doubles(count: int) -> struct.Struct:
    return struct.Struct(f"{count}d")


class Recording:
    """A sink in memory."""

    def __init__(self) -> None:
        self.packed_rows: list[bytes] = []
        """Each row of the trace is kept as doubles, in a quarter of the memory that a list would take."""
        self.waveforms: list[list[float]] = []
        self.bus_rows: list[list[float]] = []
        self.links: list[list[Any]] = []
        self.traffic_log = TrafficLog()

    def row(self, values: list[float]) -> None:
        self.packed_rows.append(_doubles(len(values)).pack(*values))

    @property
    def rows(self) -> NDArray[np.float64]:
        """Returns the trace so far."""
        count = len(self.packed_rows)
        return np.frombuffer(bytearray().join(self.packed_rows)).reshape(count, -1 if count else 0)

    def waveform(self, values: list[float]) -> None:
        self.waveforms.append(values)

    def buses(self, values: list[float]) -> None:
        self.bus_rows.append(values)

    def traffic(self, at: float, report: Traffic) -> None:
        self.links += self.traffic_log.rows(at, report)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Rows never change once they are recorded, so copies share them."""
        new = copy.copy(self)
        new.packed_rows, new.waveforms = list(self.packed_rows), list(self.waveforms)
        new.links = list(self.links)
        new.bus_rows, new.traffic_log = list(self.bus_rows), copy.deepcopy(self.traffic_log)
        return new


class Simulation:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.plant = Plant(plan.plant)
        self.agents = Agents(plan.agents, plan.links)
        self.measured: dict[str, Measurement] = {}
        """The agents that took part in the latest round were given these measurements."""

    def step(self, sink: Sink) -> None:
        """Plays one tick. Raises Diverged or LawError."""
        self.play_round(sink)
        self.plant.end_tick(sink)

    def play_round(self, sink: Sink) -> None:
        """Plays the first half of a tick: its events, and the round that leads to new setpoints."""
        plant = self.plant

        def play(opening: Opening) -> None:
            replies = self.agents.play(
                opening.tick, opening.measurements, opening.epochs, opening.link_events, opening.settings
            )
            for name, (commands, records) in replies.items():
                plant.ports[name].hold(commands, records)
            self.measured = opening.measurements
            if opening.report:
                sink.traffic(plant.time, self.agents.links.report())

        plant.begin_tick(play, sink)

    def override(self, commands: Mapping[str, Commands]) -> None:
        """Replaces what the laws asked for in the round just played. An absent agent sets nothing."""
        for name in commands.keys() & self.measured.keys():
            self.plant.ports[name].override(commands[name])

    def copy(self) -> Self:
        """Returns a simulation that goes on exactly as this one would, and shares nothing that changes."""
        plan = self.plan
        fixed = (plan, plan.plant, plan.plant.grid, plan.links, *plan.plant.units.values())
        log = self.plant.log  # its entries never change
        return copy.deepcopy(self, {id(part): part for part in fixed} | {id(log): list(log)})
