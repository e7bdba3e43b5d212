"""Models the faults of a link as stages that each message passes in turn."""

import hashlib
import json
import struct
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from msgspec import Struct

from gridchorus_wire.communication import Link
from gridchorus_wire.lies import Falsifier
from gridchorus_wire.messages import LinkCount, Values

HEADER_BYTES, VALUE_BYTES = 16, 8
_WORDS = struct.Struct("<6Q")


class Packet(Struct):
    """A packet is one copy of a message on its way."""

    values: Values
    delay: float = 0.0


@dataclass
class Shared:
    """Holds what the stages of all links have in common."""

    seed: int
    period: float
    remembered: Mapping[str, float]
    """Maps each field that a lie may replay to the seconds of it that must be kept."""
    overflowed: int = 0


def message_size(values: Values) -> int:
    """Returns the bytes of a compact radio frame: a header, and a double for each value."""
    return HEADER_BYTES + VALUE_BYTES * len(values)


class _Chances(Struct):
    """Holds uniform draws in [0, 1). Format 1 fixes their order, so a new kind gets a hash of its own."""

    burst: float
    loss: float
    duplicate: float
    jitter: tuple[float, float]
    """The first is for the message, and the second for its duplicate."""


@lru_cache(maxsize=1)  # the stages of one link ask in turn
def _chances(key: bytes, tick: int) -> _Chances:
    # A hash, not a stream: no draw depends on what other links or earlier rounds did.
    digest = hashlib.blake2b(b"%b%d" % (key, tick), digest_size=_WORDS.size).digest()
    a, b, c, d, e, _ = _WORDS.unpack(digest)
    scale = 2.0**-53
    return _Chances(
        (a >> 11) * scale, (b >> 11) * scale, (c >> 11) * scale, ((d >> 11) * scale, (e >> 11) * scale)
    )


class Stage:
    """A stage is one fault of one direction of a link. It keeps its memory for as long as it `acts`."""

    def __init__(self, count: LinkCount, shared: Shared) -> None:
        self.count, self.shared = count, shared
        self.key = json.dumps([shared.seed, count.sender, count.receiver]).encode()

    @staticmethod
    def acts(link: Link, shared: Shared) -> bool:
        raise NotImplementedError

    def carry(self, packets: list[Packet], link: Link, tick: int) -> list[Packet]:
        """Returns the copies of this tick's message that get through."""
        raise NotImplementedError


class Lie(Stage):
    def __init__(self, count: LinkCount, shared: Shared) -> None:
        super().__init__(count, shared)
        self.falsifier = Falsifier(shared.seed, shared.period, shared.remembered)

    @staticmethod
    def acts(link: Link, shared: Shared) -> bool:
        return bool(link.lies or shared.remembered)

    def carry(self, packets: list[Packet], link: Link, tick: int) -> list[Packet]:
        return [Packet(self.falsifier.falsify(packets[0].values, link.lies, tick))]


class Cut(Stage):
    @staticmethod
    def acts(link: Link, shared: Shared) -> bool:
        return not link.up

    def carry(self, packets: list[Packet], link: Link, tick: int) -> list[Packet]:
        self.count.blocked += 1
        return []


class Queue(Stage):
    """Sends one message at a time, first in first out. A cut empties it."""

    def __init__(self, count: LinkCount, shared: Shared) -> None:
        super().__init__(count, shared)
        self.finishes: deque[float] = deque()

    @staticmethod
    def acts(link: Link, shared: Shared) -> bool:
        return link.up and link.faults.bandwidth is not None

    def carry(self, packets: list[Packet], link: Link, tick: int) -> list[Packet]:
        assert link.faults.bandwidth
        now, finishes, (packet,) = tick * self.shared.period, self.finishes, packets
        while finishes and finishes[0] <= now + 1e-9:
            finishes.popleft()
        if len(finishes) > link.faults.queue:
            self.count.dropped += 1
            self.shared.overflowed += 1
            return []
        bits = 8 * message_size(packet.values)
        finishes.append((finishes[-1] if finishes else now) + bits / link.faults.bandwidth)
        packet.delay += finishes[-1] - now
        return packets


class Loss(Stage):
    """Drops messages independently, or in Gilbert-Elliott bursts."""

    in_burst = False

    @staticmethod
    def acts(link: Link, shared: Shared) -> bool:
        return bool(link.faults.loss or link.faults.burst)

    def carry(self, packets: list[Packet], link: Link, tick: int) -> list[Packet]:
        chances, burst = _chances(self.key, tick), link.faults.burst
        if burst and burst.enter:
            self.in_burst = chances.burst >= burst.leave if self.in_burst else chances.burst < burst.enter
        else:
            self.in_burst = False
        if chances.loss < (burst.loss if burst and self.in_burst else link.faults.loss):
            self.count.dropped += 1
            return []
        return packets


class Duplicate(Stage):
    @staticmethod
    def acts(link: Link, shared: Shared) -> bool:
        return link.faults.duplicate > 0

    def carry(self, packets: list[Packet], link: Link, tick: int) -> list[Packet]:
        if _chances(self.key, tick).duplicate >= link.faults.duplicate:
            return packets
        self.count.duplicated += 1
        return [*packets, Packet(packets[0].values, packets[0].delay)]


class Delay(Stage):
    @staticmethod
    def acts(link: Link, shared: Shared) -> bool:
        return bool(link.faults.delay or link.faults.jitter)

    def carry(self, packets: list[Packet], link: Link, tick: int) -> list[Packet]:
        faults = link.faults
        for n, packet in enumerate(packets):
            jitter = faults.jitter and faults.jitter * _chances(self.key, tick).jitter[n]
            packet.delay += faults.delay + jitter
        return packets


PATH: tuple[type[Stage], ...] = (Lie, Cut, Queue, Loss, Duplicate, Delay)
"""A message meets the stages in this order."""
