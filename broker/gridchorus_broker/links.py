"""Models the links: graph, loss and delay. It has no I/O and no clock, so both transports use it."""

from collections import defaultdict
from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from msgspec import Struct

from gridchorus_broker.stages import PATH, Packet, Shared, Stage, message_size
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.communication import Communication, Graph, Link, LinkProfile
from gridchorus_wire.events import Event
from gridchorus_wire.messages import LinkCount, Message, Traffic, Values
from gridchorus_wire.timeline import InForce

_SENT = attrgetter("tick", "sender")

Inboxes = dict[str, tuple[float, list[Message]]]
"""Maps each agent to the time at which its last message lands, and to its messages."""


@dataclass(frozen=True, kw_only=True)
class LinksConfig:
    """Holds all that the link emulator is given."""

    names: tuple[str, ...]
    communication: Communication
    seed: int
    profiles: tuple[LinkProfile, ...] = ()
    remembered: dict[str, float] = field(default_factory=dict)
    """Maps each field that a lie may replay to the seconds of it that must be kept."""
    clocks: dict[str, AgentClock] = field(default_factory=dict)
    """These are the clocks of the agents that do not run on every tick."""


class _State(NamedTuple):
    """Holds all that events on links can change."""

    graph: Graph

    def copy(self) -> "_State":
        return _State(self.graph.copy())


class _Channel:
    """Holds the stages and counts of one direction of one link."""

    def __init__(self, sender: str, receiver: str, link: Link) -> None:
        self.count = LinkCount(sender, receiver)
        self.link = link
        self.stages: list[Stage] = []
        self.outages = 0

    def configure(self, link: Link, shared: Shared) -> None:
        self.outages += self.count.up and not link.up
        self.link, self.count.up = link, link.up
        kept = {type(stage): stage for stage in self.stages}
        self.stages = [kept.get(kind) or kind(self.count, shared) for kind in PATH if kind.acts(link, shared)]


class _Flight(Struct, gc=False):
    channel: _Channel
    outages: int
    message: Message
    delay: float
    lands: float


class Links:
    def __init__(self, config: LinksConfig) -> None:
        self._config = config
        self._in_force = InForce(_State(Graph.initial(config.names, config.communication, config.profiles)))
        self._shared = Shared(config.seed, config.communication.period, config.remembered)
        self._unread: dict[str, list[Message]] = {name: [] for name in config.clocks}
        self._applied = self._bytes_sent = 0
        self._from: dict[str, dict[str, _Channel]] = {name: {} for name in config.names}
        self._flights: defaultdict[int, list[_Flight]] = defaultdict(list)
        self._collected = -1
        self._served: Collection[str] = ()
        """These agents have had the open round's inbox from `collect_early`."""
        self._follow_graph()

    def apply(self, event: Event) -> None:
        self._in_force.apply(event)
        self._applied += 1
        self._follow_graph()

    def send(self, sender: str, tick: int, common: Values, each: dict[str, Values], now: float = 0.0) -> None:
        """Puts one agent's outbox on its links. `now` only sets the landing times that `collect` gives."""
        late = tick <= self._collected
        for receiver, channel in self._from[sender].items():
            values = common | each[receiver] if receiver in each else common
            if not values:
                continue
            count = channel.count
            count.sent += 1
            if late:
                count.late += 1
            self._bytes_sent += message_size(values)
            if channel.link.played:
                channel.configure(channel.link.at(tick * self._shared.period), self._shared)
            if not (channel.stages or late):  # the commonest case, and the tick's path
                message = Message(sender, tick, values.copy())
                self._flights[tick].append(_Flight(channel, channel.outages, message, 0.0, now))
                continue
            packets = [Packet(values)]
            for stage in channel.stages:
                if not (packets := stage.carry(packets, channel.link, tick)):
                    break
            for packet in packets:
                delay = packet.delay
                due = tick + self._config.communication.rounds(delay) if delay else tick
                if late:
                    due = max(due, self._collected + 1)
                message = Message(sender, tick, packet.values.copy())
                self._flights[due].append(_Flight(channel, channel.outages, message, delay, now + delay))

    def collect_early(self, tick: int, absent: Collection[str]) -> Inboxes:
        """Returns the inboxes that no outbox of this round can reach, since their links are too slow.

        They hold what `collect` would have given, which then leaves them out.
        """
        reached, time = self._reached, tick * self._shared.period
        if self._played:
            reached = reached | {
                one.count.receiver for one in self._played if self._prompt(one.link.at(time))
            }
        inboxes: dict[str, list[Message]] = {
            name: [] for name in self._from if name not in reached and name not in absent
        }
        if not inboxes:
            return {}
        self._served, flights = inboxes.keys(), self._take_due(tick)
        if len(inboxes) < len(self._from):
            self._flights[tick] = [one for one in flights if one.channel.count.receiver not in inboxes]
            flights = [one for one in flights if one.channel.count.receiver in inboxes]
        return self._deliver(flights, inboxes, inboxes.keys() & self._unread.keys(), ())

    def collect(self, tick: int, absent: Collection[str]) -> Inboxes:
        """Closes a round, and gives the inbox of each agent present.

        What comes for an agent between the ticks of its own clock waits for the next of them.
        """
        served, flights = self._served, self._take_due(tick)
        self._served, self._collected = (), tick
        if served:  # only a message that was late, on the wall clock, can have missed an early inbox
            if len(served) == len(self._from) and not flights:
                return {}
            self._flights[tick + 1] += [one for one in flights if one.channel.count.receiver in served]
            flights = [one for one in flights if one.channel.count.receiver not in served]
        inboxes: dict[str, list[Message]] = {
            name: [] for name in self._from if name not in absent and name not in served
        }
        if not self._unread:
            return self._deliver(flights, inboxes, (), ())
        resting = [name for name, clock in self._config.clocks.items() if not clock.runs(tick)]
        inboxes |= {name: [] for name in resting}
        return self._deliver(flights, inboxes, self._unread.keys() - served, resting)

    def _take_due(self, tick: int) -> list[_Flight]:
        if tick == self._collected + 1:
            return self._flights.pop(tick, [])
        return [flight for due in sorted(self._flights) if due <= tick for flight in self._flights.pop(due)]

    def _deliver(
        self,
        flights: list[_Flight],
        inboxes: dict[str, list[Message]],
        clocked: Collection[str],
        resting: Collection[str],
    ) -> Inboxes:
        """Fills `inboxes`. The `clocked` agents have their own clocks, and the `resting` do not run now."""
        lands = dict.fromkeys(inboxes, 0.0)
        for flight in flights:
            count = flight.channel.count
            if flight.outages != flight.channel.outages or count.receiver not in inboxes:
                count.blocked += 1
                continue
            inboxes[count.receiver].append(flight.message)
            count.delivered += 1
            if flight.delay:
                lands[count.receiver] = max(lands[count.receiver], flight.lands)
                count.delay_sum += flight.delay
                count.delay_max = max(count.delay_max, flight.delay)
        for name in clocked:
            self._unread[name] += inboxes.get(name, ())
            if name in resting:
                del inboxes[name]
            else:
                if name in inboxes:
                    inboxes[name] = self._unread[name]
                self._unread[name] = []
        found = {}
        for name, inbox in inboxes.items():
            inbox.sort(key=_SENT)  # a fixed order, whichever order the outboxes came in
            found[name] = lands[name], inbox
        return found

    def report(self, run: str = "") -> Traffic:
        counts = [channel.count for channels in self._from.values() for channel in channels.values()]
        totals = self._bytes_sent, self._shared.overflowed
        report = Traffic(run, self._collected, self._applied, list(map(copy, counts)), *totals)
        for count in counts:
            count.delay_max = 0.0
        return report

    def _follow_graph(self) -> None:
        graph = self._in_force.state.graph
        # A link whose time is over stays, as one that is cut, since its counts do.
        gone = {
            (a, b): channel.link._replace(cut=True)
            for a, channels in self._from.items()
            for b, channel in channels.items()
            if (a, b) not in graph.links
        }
        for (sender, receiver), link in (graph.links | gone).items():
            if lies := tuple(lie for lie in graph.lies if lie.affects((sender, receiver))):
                link = link._replace(lies=lies)
            channel = self._from[sender].get(receiver)
            if channel is None or channel.link is not link:
                channel = self._from[sender][receiver] = channel or _Channel(sender, receiver, link)
                channel.configure(link, self._shared)
        every = [channel for channels in self._from.values() for channel in channels.values()]
        self._played = [channel for channel in every if channel.link.played]
        self._reached = {
            one.count.receiver for one in every if not one.link.played and self._prompt(one.link)
        }
        """A message can reach these agents within its round, over links that follow no profile."""

    def _prompt(self, link: Link) -> bool:
        """Returns whether a message can arrive in the round of its sending. No stage shortens a delay."""
        return link.up and not self._config.communication.rounds(link.faults.delay)
