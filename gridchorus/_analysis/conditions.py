"""What is in force at one moment of a scenario, and what its events did before, without any dynamics."""

import copy
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

from gridchorus._analysis.python_law import Declarations, as_started
from gridchorus._errors import InputError
from gridchorus._scenario.model import Spec
from gridchorus._scenario.noise import without_noise
from gridchorus_broker.stages import message_size
from gridchorus_plant.state import State
from gridchorus_wire.communication import Edge
from gridchorus_wire.events import End, Event
from gridchorus_wire.graphs import parts
from gridchorus_wire.timeline import InForce
from gridchorus_wire.units import exact

_LARGEST_CONNECTOR = 100


class Channel(NamedTuple):
    """One direction of a link over which messages get through."""

    rounds: int
    """The constant delay is this many ticks."""
    random: bool
    """If true, messages are lost or doubled, or come in differing rounds."""
    queues: bool
    """If true, a message with all of its law's fields takes longer than a period to send."""


class Conditions:
    """The conditions at `time`. With `initial`, the grid is as written, and only the links follow events."""

    def __init__(self, spec: Spec, time: float, *, initial: bool = False) -> None:
        _check(spec, time)
        self.noisy_spec = spec.with_controls(as_started) if spec.start == "steady" else spec
        """This is the scenario as it runs. `spec`, and so the analysis, leaves out its sensor noise."""
        self.spec = spec = without_noise(self.noisy_spec)
        self.time, self.period = time, spec.communication.period
        self.events: list[Event] = []
        """These are the events so far. One that has yet to end lasts for ever."""
        self.began: dict[str, float] = {}
        """Each law that was made anew during the run has the latest time of that here."""
        self.interrupted: set[str] = set()
        """These agents have been paused, or have had their settings changed."""
        self.ever_heard: set[Edge] = set()
        self.ever_faulty: set[Edge] = set()
        """These channels have been late, lossy, false, one-way or down."""
        self.earlier_groups: dict[frozenset[str], float] = {}
        """Each part that the communication graph has had is here, with the time until which it lasted."""
        self.has_history = spec.start != "steady" or bool(time and spec.device_profiles)
        """This is false while a run is still where `start: steady` put it."""

        in_force, since, lasting = InForce(spec.initial_state()), 0.0, list[Event]()
        for tick, events, _ in spec.history():
            if min(event.at for event in events) > time:
                break
            # An event counts from its own time on, and brings along the others of its tick, as in a run.
            begun = any(event.at <= time and not event.between_ticks for event in events)
            events = [event for event in events if (event.at <= time if event.between_ticks else begun)]
            if tick:
                self._note_links(in_force.state, since)
                groups = map(frozenset, parts(spec.all_agents, self.channels))
                self.earlier_groups |= dict.fromkeys(groups, tick * self.period)
            since = tick * self.period
            for event in (event for event in events if event.on_links or not initial):
                before = _running(in_force.state)
                in_force.apply(event)
                self.began |= dict.fromkeys(_running(in_force.state) - before, min(since, time))
                self.interrupted |= {*in_force.state.paused, *in_force.state.settings}
                self.has_history |= bool(tick) or not event.on_links
                if isinstance(event, End):
                    lasting.remove(event.ended)
                else:
                    self.events.append(event)
                    lasting += [event] if event.for_ else []
        self.events = [replace(event, for_=None) if event in lasting else event for event in self.events]
        self._settle(in_force.state)

    def after_trips(self, state: State) -> "Conditions":
        """Returns these conditions with the state that a run has at this time."""
        new = copy.copy(self)
        new._settle(state)
        return new

    def cycles(self) -> dict[str, int]:
        """Returns the cycle that each agent's law declares, or one tick."""
        return {name: self.laws[name].cycle or 1 for name in self.agents}

    def as_written(self) -> Spec:
        """Returns a scenario with no events, whose grid is the one in force."""
        devices: Any = dict(self.state.devices)
        devices["loads"] = devices["loads"] | devices.pop("faults", {})
        cigs = {
            name: replace(cig, connected=self.state.connected[name]) for name, cig in self.spec.cigs.items()
        }
        grid = self.spec.grid.with_devices(devices)
        return replace(self.spec, cigs=cigs, grid=grid, events=(), profiles=(), record=None)

    def _settle(self, state: State) -> None:
        self._note_links(state, self.time)
        self.state = state = state.at(self.time)
        self.laws = {name: Declarations(self.spec, name, state.settings.get(name)) for name in state.agents}
        self.agents = [name for name in state.agents if state.takes_part(name)]
        """These agents play their rounds."""
        self.devices = {name: key for name, key in state.agents.items() if state.on_grid(name)}
        """This has the device of each of them, and of each agent that is dead or paused."""
        self.groups = parts(self.devices, self.channels)
        others = (one for named in state.devices.values() for one in named.values())
        self.live = any(state.connected.values()) or any(one.forms_grid and one.in_service for one in others)

    def _note_links(self, state: State, time: float) -> None:
        spec, settings, graph = self.spec, self.spec.communication, state.graph
        self.channels: dict[Edge, Channel] = {}
        for edge, link in sorted(graph.links.items()):
            faults = link.at(time).faults
            if link.up and faults.loss < 1 and all(map(state.takes_part, edge)):
                sending = 0.0
                if faults.bandwidth and (fields := spec.fields_of(edge[0])):
                    sending = 8 * message_size(dict.fromkeys(fields, 0.0)) / faults.bandwidth
                queues = sending > spec.period_of(edge[0])
                rounds = settings.rounds(faults.delay + sending)
                jitters = queues or settings.rounds(faults.delay + sending + faults.jitter) != rounds
                bursts = faults.burst and faults.burst.enter * faults.burst.loss
                random = any((faults.loss, faults.duplicate, bursts, jitters))
                self.channels[edge] = Channel(rounds, random, queues)
                clocks = any(spec.period_of(end) != settings.period for end in edge)
                if any((rounds, faults.loss, bursts, jitters, link.played, graph.lies, clocks)):
                    self.ever_faulty.add(edge)
            if link.played and time:
                self.ever_heard.add(edge)
        self.ever_faulty |= self.ever_heard - self.channels.keys()
        self.ever_faulty |= {(a, b) for a, b in self.channels if (b, a) not in self.channels}
        self.ever_heard |= self.channels.keys()


def _check(spec: Spec, time: float) -> None:
    if not isinstance(time, float | Real):
        raise InputError(f"at is {time!r}; give a number of seconds")
    if not 0 <= time <= spec.duration:
        raise InputError(
            f"at: {time:g} s is outside the run, which lasts {exact(spec.duration)} s; "
            "choose a time within it, or a longer duration"
        )
    for name, cig in spec.cigs.items():
        # Ratings are the unit of every tolerance here.
        size = abs(complex(cig.connector.r, cig.connector.l * spec.grid.omega))
        if (size := size * cig.rating / spec.grid.voltage**2) > _LARGEST_CONNECTOR:
            raise InputError(
                f"cigs.{name}: its connector is {size:.2g} per unit, too large to compute with; "
                "check its rating and connector, and the grid's voltage and frequency"
            )


def _running(state: State) -> set[str]:
    return {name for name, alive in state.alive.items() if alive and state.on_grid(name)}
