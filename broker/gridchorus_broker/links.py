"""The link model: graph, loss and delay. No I/O and no clock: both drivers use this."""

import hashlib
import json
import struct
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, fields, replace
from operator import attrgetter

from msgspec import Struct

from gridchorus_broker.settings import Communication, Faults
from gridchorus_wire.events import FaultChange, LinkEvent, Partition, SetLink, SwitchLink
from gridchorus_wire.messages import LinkCount, Message, Values

_FAULTS = [field.name for field in fields(Faults)]
_SENT = attrgetter("message.tick", "message.sender")
_WORDS = struct.Struct("<6Q")


@dataclass(frozen=True, kw_only=True)
class LinksConfig:
    """All that the link emulator is given."""

    names: tuple[str, ...]
    communication: Communication
    seed: int


class _Link:
    """One direction of one link."""

    def __init__(self, sender: str, receiver: str, faults: Faults, seed: int) -> None:
        self.count = LinkCount(sender, receiver)
        self.faults = faults
        self.cut = self.parted = self.in_burst = False
        self.outages = 0
        self._key = json.dumps([seed, sender, receiver]).encode()

    def delays(self, tick: int) -> Sequence[float]:
        """One delay for each copy of this tick's message that gets through."""
        faults, burst = self.faults, self.faults.burst
        if not (faults.loss or faults.jitter or faults.duplicate or burst):
            return (faults.delay,)
        # A hash, not a stream: no draw depends on what other links or earlier rounds did.
        digest = hashlib.blake2b(b"%b%d" % (self._key, tick), digest_size=_WORDS.size).digest()
        switch, lose, double, *jitters = [(word >> 11) / 2**53 for word in _WORDS.unpack(digest)]
        if burst and burst.enter:
            self.in_burst = switch >= burst.leave if self.in_burst else switch < burst.enter
        else:
            self.in_burst = False
        if lose < (burst.loss if burst and self.in_burst else faults.loss):
            return ()
        return [faults.delay + faults.jitter * u for u in jitters[: 1 + (double < faults.duplicate)]]


class _Flight(Struct):
    link: _Link
    outages: int
    message: Message
    delay: float
    lands: float


class Links:
    def __init__(self, config: LinksConfig) -> None:
        settings = config.communication
        self._seed = config.seed
        self._period, self._window = settings.period, settings.listening
        self._default = Faults(**{name: getattr(settings, name) for name in _FAULTS})
        self._from: dict[str, dict[str, _Link]] = {name: {} for name in config.names}
        self._group: dict[str, int] = {}
        self._flights: defaultdict[int, list[_Flight]] = defaultdict(list)
        self._collected = -1
        for a, b in settings.links:
            self._add(a, b)
            self._add(b, a)
        for change in settings.per_link:
            self._change(change)

    def apply(self, event: LinkEvent) -> None:
        if isinstance(event, SetLink):
            self._change(event)
        elif isinstance(event, SwitchLink):
            for a, b in _directions(event.link, event.one_way):
                if event.do == "add_link" and b not in self._from[a]:
                    self._add(a, b)
                if link := self._from[a].get(b):
                    link.cut = event.do == "cut_link"
                    link.parted &= event.do != "restore_link"
        else:
            groups = event.groups if isinstance(event, Partition) else ()
            self._group = {name: n for n, group in enumerate(groups) for name in group}
            for link in self._links():
                link.parted = self._apart(link.count.sender, link.count.receiver)
        for link in self._links():
            up = not (link.cut or link.parted)
            link.outages += link.count.up and not up
            link.count.up = up

    def send(self, sender: str, tick: int, common: Values, each: dict[str, Values], now: float = 0.0) -> None:
        """Puts one agent's outbox on its links. `now` only sets the landing times that `collect` gives."""
        late = tick <= self._collected
        for receiver, link in self._from[sender].items():
            values = common | each[receiver] if receiver in each else common
            if not values:
                continue
            count = link.count
            count.sent += 1
            count.late += late
            if not count.up:
                count.blocked += 1
                continue
            delays = link.delays(tick)
            count.dropped += not delays
            count.duplicated += len(delays) > 1
            for delay in delays:
                due = tick + self.rounds(delay) if delay else tick
                if late:
                    due = max(due, self._collected + 1)
                message = Message(sender, tick, values.copy())
                self._flights[due].append(_Flight(link, link.outages, message, delay, now + delay))

    def collect(self, tick: int, absent: Collection[str]) -> dict[str, tuple[float, list[Message]]]:
        """Closes a round. For each agent present: when its last message lands, and its inbox."""
        inboxes: dict[str, list[Message]] = {name: [] for name in self._from if name not in absent}
        lands = dict.fromkeys(inboxes, 0.0)
        due = [tick] if tick == self._collected + 1 else sorted(k for k in self._flights if k <= tick)
        self._collected = tick
        flights = [flight for k in due for flight in self._flights.pop(k, ())]
        flights.sort(key=_SENT)  # a fixed order, whichever order the outboxes came in
        for flight in flights:
            count = flight.link.count
            if flight.outages != flight.link.outages or count.receiver not in inboxes:
                count.blocked += 1
                continue
            inboxes[count.receiver].append(flight.message)
            count.delivered += 1
            if flight.delay:
                lands[count.receiver] = max(lands[count.receiver], flight.lands)
                count.delay_sum += flight.delay
                count.delay_max = max(count.delay_max, flight.delay)
        return {name: (lands[name], inbox) for name, inbox in inboxes.items()}

    def report(self) -> list[LinkCount]:
        counts = [copy(link.count) for link in self._links()]
        for link in self._links():
            link.count.delay_max = 0.0
        return counts

    def edges(self) -> dict[tuple[str, str], Faults]:
        """The faults of each (sender, receiver) that is up."""
        return {
            (link.count.sender, link.count.receiver): link.faults for link in self._links() if link.count.up
        }

    def rounds(self, delay: float) -> int:
        """Rounds until the first whose window is still open when the message arrives."""
        return int((delay - self._window) / self._period + 1 + 1e-9)

    def _links(self) -> Iterator[_Link]:
        return (link for links in self._from.values() for link in links.values())

    def _apart(self, a: str, b: str) -> bool:
        return self._group.get(a) != self._group.get(b)

    def _add(self, a: str, b: str) -> None:
        link = self._from[a][b] = _Link(a, b, self._default, self._seed)
        link.parted = self._apart(a, b)

    def _change(self, change: FaultChange) -> None:
        given = {name: getattr(change, name) for name in _FAULTS if getattr(change, name) is not None}
        if change.link:
            links = [self._from[a].get(b) for a, b in _directions(change.link, change.one_way)]
        else:
            links = list(self._links())
            self._default = replace(self._default, **given)
        for link in filter(None, links):
            link.faults = replace(link.faults, **given)


def _directions(link: tuple[str, str], one_way: bool) -> list[tuple[str, str]]:
    return [link] if one_way else [link, (link[1], link[0])]
