"""Models the links: graph, loss and delay. It has no I/O and no clock, so both transports use it."""

from bisect import insort
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from gridchorus_broker.stages import HEADER_BYTES, PATH, VALUE_BYTES, Packet, Shared, Stage
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.communication import Communication, Graph, Link, LinkProfile
from gridchorus_wire.events import Event
from gridchorus_wire.messages import LinkCount, Message, Traffic, Values
from gridchorus_wire.timeline import InForce

_SENT = attrgetter("tick", "sender")

Inboxes = dict[str, list[Message]]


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
        self.receiver, self.count = receiver, LinkCount(sender, receiver)
        self.link = link
        self.stages: list[Stage] = []
        self.perfect = True
        """A perfect channel has no stage and follows no profile."""
        self.message: Message | None = None
        """A perfect channel holds the open round's message here. Every other message is a flight."""
        self.outages = 0

    def configure(self, link: Link, shared: Shared) -> None:
        if self.count.up and not link.up:
            self.outages += 1
            self.block()
        self.link, self.count.up = link, link.up
        kept = {type(stage): stage for stage in self.stages}
        self.stages = [kept.get(kind) or kind(self.count, shared) for kind in PATH if kind.acts(link, shared)]
        self.perfect = not (self.stages or link.played)

    def block(self) -> None:
        """Stops the message that the channel holds, if there is one."""
        if self.message:
            self.message = None
            self.count.blocked += 1


class _Flight(Struct, gc=False):
    channel: _Channel
    outages: int
    message: Message
    delay: float
    lands: float


def _split(flights: list[_Flight], receivers: Collection[str]) -> tuple[list[_Flight], list[_Flight]]:
    """Returns the flights to these receivers, and then all others."""
    theirs, others = list[_Flight](), list[_Flight]()
    for flight in flights:
        (theirs if flight.channel.receiver in receivers else others).append(flight)
    return theirs, others


class Links:
    def __init__(self, config: LinksConfig) -> None:
        self._config = config
        self._in_force = InForce(_State(Graph.initial(config.names, config.communication, config.profiles)))
        self._shared = Shared(config.seed, config.communication.period, config.remembered)
        self._unread: dict[str, list[Message]] = {name: [] for name in config.clocks}
        self._applied = self._values_sent = 0
        self._from: dict[str, dict[str, _Channel]] = {name: {} for name in config.names}
        self._to: dict[str, list[_Channel]] = {name: [] for name in config.names}
        """The channels to each agent are in the order of their senders' names."""
        self._flights: defaultdict[int, list[_Flight]] = defaultdict(list)
        self._collected = -1
        self._served: Collection[str] = ()
        """These agents have had the open round's inbox from `collect_early`."""
        self.lands: dict[str, float] = {}
        """Of the inboxes given last, each that has a delayed message is complete at this time."""
        self._follow_graph()

    def apply(self, event: Event) -> None:
        self._in_force.apply(event)
        self._applied += 1
        self._follow_graph()

    def send(self, sender: str, tick: int, common: Values, each: dict[str, Values], now: float = 0.0) -> None:
        """Puts one agent's outbox on its links. `now` only sets the times in `lands`."""
        in_open_round = tick == self._collected + 1
        for receiver, channel in self._from[sender].items():
            # Each receiver gets values of its own, which it may keep or change.
            if values := common | each[receiver] if receiver in each else common.copy():
                channel.count.sent += 1
                self._values_sent += len(values)
                if in_open_round and channel.perfect:
                    channel.message = Message(sender, tick, values)
                else:
                    self._carry(channel, tick, values, now)

    def _carry(self, channel: _Channel, tick: int, values: Values, now: float) -> None:
        """Takes a message through the stages of its channel, and sends off each copy that is left."""
        if late := tick <= self._collected:
            channel.count.late += 1
        if channel.link.played:
            channel.configure(channel.link.at(tick * self._shared.period), self._shared)
        packets = [Packet(values)]
        for stage in channel.stages:
            if not (packets := stage.carry(packets, channel.link, tick)):
                return
        for packet in packets:
            delay = packet.delay
            due = tick + self._config.communication.rounds(delay) if delay else tick
            if late:
                due = max(due, self._collected + 1)
            message = Message(channel.count.sender, tick, packet.values.copy())
            self._flights[due].append(_Flight(channel, channel.outages, message, delay, now + delay))

    def collect_early(self, tick: int, absent: Collection[str]) -> Inboxes:
        """Returns the inboxes that no outbox of this round can reach, since their links are too slow.

        They hold what `collect` would have given, which then leaves them out.
        """
        reached, time = self._reached, tick * self._shared.period
        if self._played:
            reached = reached | {one.receiver for one in self._played if self._prompt(one.link.at(time))}
        inboxes: Inboxes = {name: [] for name in self._from if name not in reached and name not in absent}
        if inboxes:
            self._served, self.lands = inboxes.keys(), {}
            flights, self._flights[tick] = _split(self._take_due(tick), inboxes)
            self._deliver(flights, inboxes)
            self._keep_unread(inboxes, inboxes.keys() & self._unread.keys(), ())
        return inboxes

    def collect(self, tick: int, absent: Collection[str]) -> Inboxes:
        """Closes a round, and gives the inbox of each agent present.

        What comes for an agent between the ticks of its own clock waits for the next of them.
        """
        served, flights = self._served, self._take_due(tick)
        self._served, self._collected, self.lands = (), tick, {}
        if served:  # only a message that was late, on the wall clock, can have missed an early inbox
            missed, flights = _split(flights, served)
            self._flights[tick + 1] += missed
            absent = {*absent, *served}
        if self._unread:
            resting = {name for name, clock in self._config.clocks.items() if not clock.runs(tick)}
            absent = set(absent) - resting
        inboxes = self._take_held(absent)
        if flights:
            self._deliver(flights, inboxes)
        if self._unread:
            self._keep_unread(inboxes, self._unread.keys() - served, resting)
        return inboxes

    def _take_held(self, absent: Collection[str]) -> Inboxes:
        """Returns an inbox for each agent present, with the messages that its channels hold."""
        inboxes: Inboxes = {}
        for name, channels in self._to.items():
            if name in absent:
                for channel in channels:
                    channel.block()
                continue
            inboxes[name] = inbox = []
            for channel in channels:
                if channel.message:
                    inbox.append(channel.message)
                    channel.message = None
                    channel.count.delivered += 1
        return inboxes

    def _take_due(self, tick: int) -> list[_Flight]:
        if tick == self._collected + 1:
            return self._flights.pop(tick, [])
        return [flight for due in sorted(self._flights) if due <= tick for flight in self._flights.pop(due)]

    def _deliver(self, flights: list[_Flight], inboxes: Inboxes) -> None:
        for flight in flights:
            channel = flight.channel
            count, receiver = channel.count, channel.receiver
            if flight.outages != channel.outages or receiver not in inboxes:
                count.blocked += 1
                continue
            inboxes[receiver].append(flight.message)
            count.delivered += 1
            if delay := flight.delay:
                count.delay_sum += delay
                if delay > count.delay_max:
                    count.delay_max = delay
                if flight.lands > self.lands.get(receiver, 0.0):
                    self.lands[receiver] = flight.lands
        for inbox in inboxes.values():
            inbox.sort(key=_SENT)  # a fixed order, whichever order the outboxes came in

    def _keep_unread(self, inboxes: Inboxes, clocked: Collection[str], resting: Collection[str]) -> None:
        """Keeps back the inboxes of the `resting` agents, and gives the other `clocked` all that was kept."""
        for name in clocked:
            if name in resting:
                self._unread[name] += inboxes.pop(name)
                continue
            if name in inboxes:
                inboxes[name] = sorted(self._unread[name] + inboxes[name], key=_SENT)
            self._unread[name] = []

    def report(self, run: str = "") -> Traffic:
        counts = [channel.count for channels in self._from.values() for channel in channels.values()]
        sent = HEADER_BYTES * sum([count.sent for count in counts]) + VALUE_BYTES * self._values_sent
        copies = [replace(count) for count in counts]
        report = Traffic(run, self._collected, self._applied, copies, sent, self._shared.overflowed)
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
            if channel is None:
                channel = self._from[sender][receiver] = _Channel(sender, receiver, link)
                insort(self._to[receiver], channel, key=attrgetter("count.sender"))
            elif channel.link is link:
                continue
            channel.configure(link, self._shared)
        every = [channel for channels in self._from.values() for channel in channels.values()]
        self._played = [channel for channel in every if channel.link.played]
        self._reached = {one.receiver for one in every if not one.link.played and self._prompt(one.link)}
        """A message can reach these agents within its round, over links that follow no profile."""

    def _prompt(self, link: Link) -> bool:
        """Returns whether a message can arrive in the round of its sending. No stage shortens a delay."""
        return link.up and not self._config.communication.rounds(link.faults.delay)
