"""What is in force at one moment of a scenario: its events, replayed without any dynamics."""

from dataclasses import replace
from typing import NamedTuple

from gridchorus._errors import InputError
from gridchorus._scenario.graphs import parts
from gridchorus._scenario.model import Spec
from gridchorus_broker.links import Links, LinksConfig
from gridchorus_wire.events import LinkEvent, SetLoad, SwitchAgent, SwitchCig, SwitchLine, SwitchLoad
from gridchorus_wire.units import first_tick

Edge = tuple[str, str]
"""Sender and receiver."""


class Channel(NamedTuple):
    """One direction of a link over which messages get through."""

    rounds: int
    """Its constant delay, in ticks."""
    random: bool
    """Whether messages are lost, or come in differing rounds."""


class Situation:
    def __init__(self, spec: Spec, time: float, *, events: bool = True) -> None:
        if not 0 <= time <= spec.duration:
            raise InputError(
                f"--at: {time:g} s is outside the run, which lasts {spec.duration:g} s; "
                "choose a time within it, or --set duration"
            )
        grid, period = spec.grid, spec.communication.period
        self.spec, self.time = spec, time
        due = [event for event in spec.events if events and event.at <= time]
        self.events = sorted(due, key=lambda event: first_tick(event.at, period))

        closed = {name: line.closed for name, line in grid.lines.items()}
        on = {name: load.on for name, load in grid.loads.items()}
        sizes = {name: load.impedance(grid.voltage, grid.omega) for name, load in grid.loads.items()}
        connected = {name: cig.connected for name, cig in spec.cigs.items()}
        alive = dict.fromkeys(spec.cigs, True)
        links = Links(LinksConfig(names=tuple(spec.cigs), communication=spec.communication, seed=spec.seed))
        self.joined: set[str] = set()
        """CIGs that were synchronised to a running grid."""
        self.restarted: set[str] = set()
        self.ever_heard: set[Edge] = set()
        self.ever_faulty: set[Edge] = set()
        """Channels that have been late, lossy, one-way or down."""

        # Events of one tick act together, so the graph between them never exists.
        ticks = [first_tick(event.at, period) for event in self.events]
        if not ticks or ticks[0]:
            self._look(links, connected, alive)
        for n, event in enumerate(self.events):
            if isinstance(event, LinkEvent):
                links.apply(event)
            elif isinstance(event, SwitchLine):
                closed[event.line] = event.do == "close_line"
            elif isinstance(event, SwitchLoad):
                on[event.load] = event.do == "load_on"
            elif isinstance(event, SetLoad):
                sizes[event.load] = event.impedance(grid.voltage, grid.omega, sizes[event.load])
                if not sizes[event.load]:
                    raise InputError(f"set_load leaves {event.load} with no size; use load_off")
            elif isinstance(event, SwitchCig):
                if event.do == "connect_cig" and not connected[event.cig]:
                    self.joined.add(event.cig)
                connected[event.cig] = event.do == "connect_cig"
            elif isinstance(event, SwitchAgent):
                if event.do == "start_agent" and not alive[event.cig]:
                    self.restarted.add(event.cig)
                alive[event.cig] = event.do == "start_agent"
            if ticks[n + 1 : n + 2] != [ticks[n]]:
                self._look(links, connected, alive)

        self.cigs = {name: cig for name, cig in spec.cigs.items() if connected[name]}
        self.dead = [name for name in self.cigs if not alive[name]]
        self.lines = [
            (line.from_, line.to, line.impedance(grid.omega))
            for name, line in grid.lines.items()
            if closed[name]
        ]
        self.loads = [(load.bus, sizes[name]) for name, load in grid.loads.items() if on[name]]
        buses = [cig.bus for cig in spec.cigs.values()] + [load.bus for load in grid.loads.values()]
        buses += [bus for line in grid.lines.values() for bus in (line.from_, line.to)]
        self.buses = list(dict.fromkeys(buses))
        fed = {cig.bus for cig in self.cigs.values()}
        islands = [part for part in parts(self.buses, [line[:2] for line in self.lines]) if fed & set(part)]
        self.island = {bus: n for n, part in enumerate(islands) for bus in part}
        """Of each bus that a CIG feeds."""
        self.groups = parts(self.cigs, self.channels)
        """The parts of the communication graph."""
        self.hears: dict[str, list[str]] = {name: [] for name in self.cigs}
        for sender, receiver in self.channels:
            self.hears[receiver].append(sender)

    @property
    def pristine(self) -> bool:
        """Whether a run is still where `start: steady` put it, and so has no history."""
        return self.spec.start == "steady" and not self.events

    def until_now(self) -> Spec:
        """The scenario without its later events."""
        return replace(self.spec, events=tuple(self.events))

    def _look(self, links: Links, connected: dict[str, bool], alive: dict[str, bool]) -> None:
        self.channels: dict[Edge, Channel] = {}
        for (a, b), faults in sorted(links.edges().items()):
            bursts = faults.burst is not None and faults.burst.enter * faults.burst.loss > 0
            if connected[a] and connected[b] and alive[a] and alive[b] and faults.loss < 1:
                rounds = links.rounds(faults.delay)
                jitters = links.rounds(faults.delay + faults.jitter) != rounds
                self.channels[a, b] = Channel(rounds, faults.loss > 0 or bursts or jitters)
        self.ever_faulty |= self.ever_heard - self.channels.keys()
        self.ever_faulty |= {
            (a, b) for (a, b), channel in self.channels.items() if any(channel) or (b, a) not in self.channels
        }
        self.ever_heard |= self.channels.keys()
