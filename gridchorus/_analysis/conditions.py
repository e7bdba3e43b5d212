"""What is in force at one moment of a scenario, and what its events did before, without any dynamics."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

from gridchorus._errors import InputError
from gridchorus._scenario.model import Spec
from gridchorus_agents.registry import find_law
from gridchorus_broker.stages import message_size
from gridchorus_plant.state import State
from gridchorus_wire.communication import Edge
from gridchorus_wire.events import End, Event
from gridchorus_wire.graphs import parts
from gridchorus_wire.timeline import InForce
from gridchorus_wire.units import exact

_LARGEST_CONNECTOR = 100


class NeedsRun(InputError):
    """Only a run can find the operating point. `cause` says why."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"the operating point cannot be solved for: {cause}; use `gridchorus run`")
        self.cause = cause


class NotSmooth(NeedsRun):
    """A law has no derivative, or no fixed set of states."""


class NoModel(InputError):
    """There is no linear model of the grid, or none that can be computed."""


class Channel(NamedTuple):
    """One direction of a link over which messages get through."""

    rounds: int
    """Its constant delay, in ticks."""
    random: bool
    """Whether messages are lost or doubled, or come in differing rounds."""
    queues: bool
    """Whether a message with all of its law's fields takes longer than a period to send."""


class Conditions:
    """With `initial`, those of `start: steady`: the grid as written, and the links as tick 0 leaves them."""

    def __init__(self, spec: Spec, time: float, *, initial: bool = False) -> None:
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
        laws = {name: find_law(name) for name in {cig.control.law for cig in spec.cigs.values()}}
        self.laws = {name: laws[cig.control.law] for name, cig in spec.cigs.items()}
        self.spec, self.time, period = self._as_started(spec), time, spec.communication.period
        self.events: list[Event] = []
        """Those so far. One that has yet to end lasts for ever."""
        self.began: dict[str, float] = {}
        """When each law that was made anew during the run last was."""
        self.ever_heard: set[Edge] = set()
        self.ever_faulty: set[Edge] = set()
        """Channels that have been late, lossy, false, one-way or down."""
        self.earlier_groups: dict[frozenset[str], float] = {}
        """Each part that the communication graph has had, and until when."""
        self.has_past = spec.start != "steady" or bool(time and spec.device_profiles)
        """False while a run is still where `start: steady` put it."""

        in_force, since, lasting = InForce(spec.initial_state()), 0.0, list[Event]()
        for tick, events, _ in spec.history():
            if min(event.at for event in events) > time:
                break
            # An event counts from its own time on, and brings along the others of its tick, as in a run.
            begun = any(event.at <= time and not event.between_ticks for event in events)
            events = [event for event in events if (event.at <= time if event.between_ticks else begun)]
            if tick:
                self._note_links(in_force.state, since)
                self.earlier_groups |= dict.fromkeys(
                    map(frozenset, parts(spec.cigs, self.channels)), tick * period
                )
            for event in (event for event in events if event.on_links or not initial):
                before = _taking_part(in_force.state)
                in_force.apply(event)
                self.began |= dict.fromkeys(_taking_part(in_force.state) - before, min(tick * period, time))
                self.has_past |= bool(tick) or not event.on_links
                if isinstance(event, End):
                    lasting.remove(event.ended)
                else:
                    self.events.append(event)
                    lasting += [event] if event.for_ else []
            since = tick * period
        self.events = [replace(event, for_=None) if event in lasting else event for event in self.events]
        self._settle(in_force.state)

    def after_trips(self, state: State) -> "Conditions":
        """With the state that a run has at this time."""
        new = copy.copy(self)
        new._settle(state)
        return new

    def require_a_cig(self) -> None:
        if not self.cigs:
            raise NoModel(
                f"no CIG is connected at {self.time:g} s, so there are no modes; choose another time"
            )

    def lies(self) -> Iterable[str]:
        """They have no place in the equations."""
        for lie in self.state.graph.lies:
            yield f"a tamper event is in force ({lie.describe()})"

    def as_written(self) -> Spec:
        """A scenario with no events, whose grid is the one in force."""
        devices: Any = dict(self.state.devices)
        devices["loads"] = devices["loads"] | devices.pop("faults", {})
        cigs = {name: replace(cig, connected=name in self.cigs) for name, cig in self.spec.cigs.items()}
        grid = replace(self.spec.grid, **devices)
        return replace(self.spec, cigs=cigs, grid=grid, events=(), profiles=(), record=None)

    def _as_started(self, spec: Spec) -> Spec:
        """Under `start: steady`, the scenario with the settings that its laws have for that."""
        cigs = dict(spec.cigs)
        for name, cig in spec.cigs.items() if spec.start == "steady" else ():
            if (settings := self.laws[name].started(cig.control.settings)) is not None:
                cigs[name] = replace(cig, control=replace(cig.control, settings=settings))
        return replace(spec, cigs=cigs)

    def _settle(self, state: State) -> None:
        self._note_links(state, self.time)
        self.state = state.at(self.time)
        self.cigs = {name: cig for name, cig in self.spec.cigs.items() if state.connected[name]}
        self.groups = parts(self.cigs, self.channels)
        """The parts of the communication graph."""

    def _note_links(self, state: State, time: float) -> None:
        settings, graph = self.spec.communication, state.graph
        self.channels: dict[Edge, Channel] = {}
        for edge, link in sorted(graph.links.items()):
            faults = link.at(time).faults
            if link.up and faults.loss < 1 and all(state.connected[end] and state.alive[end] for end in edge):
                sending = 0.0
                if faults.bandwidth and (fields := self.laws[edge[0]].fields):
                    sending = 8 * message_size(dict.fromkeys(fields, 0.0)) / faults.bandwidth
                queues = sending > self.spec.period_of(edge[0])
                rounds = settings.rounds(faults.delay + sending)
                jitters = queues or settings.rounds(faults.delay + sending + faults.jitter) != rounds
                bursts = faults.burst and faults.burst.enter * faults.burst.loss
                random = any((faults.loss, faults.duplicate, bursts, jitters))
                self.channels[edge] = Channel(rounds, random, queues)
                clocks = any(self.spec.period_of(end) != settings.period for end in edge)
                if any((rounds, faults.loss, bursts, jitters, link.played, graph.lies, clocks)):
                    self.ever_faulty.add(edge)
            if link.played and time:
                self.ever_heard.add(edge)
        self.ever_faulty |= self.ever_heard - self.channels.keys()
        self.ever_faulty |= {(a, b) for a, b in self.channels if (b, a) not in self.channels}
        self.ever_heard |= self.channels.keys()


def _taking_part(state: State) -> set[str]:
    return {name for name, connected in state.connected.items() if connected and state.alive[name]}
