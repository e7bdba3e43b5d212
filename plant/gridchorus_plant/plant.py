"""The plant without I/O: each tick has events, measurements, commands and integration."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import msgspec

from gridchorus_plant.agent_events import SetControl
from gridchorus_plant.config import PlantConfig
from gridchorus_plant.events import check_ranges
from gridchorus_plant.ports import Port
from gridchorus_plant.recording import waveforms
from gridchorus_plant.recording.readout import Output
from gridchorus_plant.solver.step_control import StepControl, step_sizes
from gridchorus_plant.state import State
from gridchorus_plant.switchyard import Switchyard
from gridchorus_wire.events import End, Event, event_from_data
from gridchorus_wire.lies import replayed
from gridchorus_wire.messages import Measurement
from gridchorus_wire.timeline import Timeline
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
    settings: Mapping[str, dict[str, Any]] = {}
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
        period, self.steps = config.period, config.grid.steps_in(config.period)
        self.tick, self.time = 0, 0.0
        events = list(map(event_from_data, config.events))
        self._timeline = Timeline(events, period, steps=self.steps)
        self._remembered = replayed(events)
        self._yard = yard = Switchyard(
            config, period / self.steps, step_sizes(config.grid, period), self._remembered
        )
        self._step_control = StepControl(yard.network)
        self.network, self.ports, self.readout = yard.network, yard.ports, yard.readout
        self.breakers, self.log = yard.breakers, yard.log
        self._sampled = waveforms.sampled_steps(config.record, self.network.step, config.ticks * self.steps)
        self._report_ticks = max(round(_REPORT_EVERY / period), 1)
        self._bus_ticks = max(self._report_ticks, math.ceil(config.ticks / _BUS_ROWS))
        self._played: list[float] = []
        grid = config.grid
        self._bounds = grid.omega, _MAX_FREQUENCY_ERROR * grid.omega, _MAX_VOLTAGE * grid.voltage

    @property
    def state(self) -> State:
        return self._yard.in_force.state

    @property
    def synchronising(self) -> list[str]:
        return self._yard.synchronising

    def inject(self, event: Event) -> Event:
        """Adds an event to the coming tick, and returns it with that time. Raises ValueError."""
        coming = self._yard.in_force.copy()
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
                opening.switched += self._yard.apply(event, time)
                if event.on_links:
                    opening.link_events.append(event)
                    opening.report = True
        self._yard.synchronise()
        held_back = not tick and not self.config.start and self._yard.wait_for_sources()
        before, state = self._played, self._yard.in_force.state
        self._played = [profile.series.at(time) for profile in state.played] if state.played else []
        overdue = self.breakers and any(one.overdue(time) for one in self.breakers.values())
        if (
            len(self.log) - logged > len(opening.link_events)
            or self._played != before
            or held_back
            or overdue
        ):
            self._yard.switch(time)

        lies, epochs = state.graph.lies, opening.epochs
        opening.settings, falsified = state.settings, lies or self._remembered
        opening.measurements = measurements = self.ports.measure(self.network, tick, time)
        for name, port in self.ports.items():
            if port.takes_part and tick % port.clock.every == port.clock.phase:
                epochs[name] = port.epoch
                if falsified or port.noise:
                    measurements[name] = port.sensed(measurements[name], lies, self.config.seed)
            else:
                del measurements[name]
                opening.absent.append(name)
        return opening

    def advance(self, output: Output | None = None) -> None:
        """Integrates to the next tick, pausing for each trip, short circuit and sample of the waveforms."""
        network, sampled = self.network, self._sampled
        step, end = self.tick * self.steps, (self.tick + 1) * self.steps
        if self.config.agents:
            self._yard.follow_commands()
        self.ports.write_commands(network)
        while step < end:
            pause = self._timeline.next_step
            if sampled and (coming := sampled[max((step - sampled.start) // sampled.step + 1, 0) :]):
                pause = min(pause, coming[0])
            pause = int(pause) if pause < end else end
            step += self._step_control.advance(pause - step)
            if sampled and output and step in sampled:
                self.readout.record_waveform(output, time_of(step, network.step))
            if tripped := network.tripped():
                self._yard.trip(tripped, time_of(step, network.step))
            elif step < pause:  # the rest of a long tick could take hours for a grid that has diverged
                self.readout.read()
                if self._beyond_bounds():
                    break
            if end > step == self._timeline.next_step:
                for _, _, event in self._timeline.due(0, step):
                    self._yard.apply(event, time_of(step, network.step))
                self._yard.switch(time_of(step, network.step))
        self.readout.read()
        self.tick += 1
        self.time = self._yard.time = time_of(self.tick, self.config.period)
        if beyond := self._beyond_bounds():
            raise Diverged(f"diverged at {self.time:g} s: {beyond}")

    def summary(self) -> dict[str, Any]:
        """Returns what the plant knows of the run so far."""
        own = {
            "time_s": self.time,
            "ticks": self.tick,
            "events": list(self.log),
            "notes": list(self.config.notes),
            "integration": self._step_control.summary(),
        }
        return own | self.readout.summary()

    def _beyond_bounds(self) -> str | None:
        nominal, omega_band, v_max = self._bounds
        for n, (omega, v, _, _) in enumerate(self.readout.meters):
            # Written so that NaN fails too.
            if not (v < v_max and abs(omega - nominal) < omega_band):
                (_, name), device = list(self.network.formers.items())[n]
                values = f"{v:.4g} V and {omega / math.tau:.4g} Hz"
                how = f"reached {values}" if math.isfinite(v + omega) else "grew beyond every number"
                return f"{name} on bus {device.bus_name} {how}"
        return None
