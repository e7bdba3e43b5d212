"""What went over the broker in one run, as a subscriber to every topic saw it."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from gridchorus._running.brokers import AUDITOR, Broker
from gridchorus_wire.messages import Inbox, M, Outbox, Reply, Round, Sample, Snapshot, WireError, decode
from gridchorus_wire.mqtt import Connection
from gridchorus_wire.participant import Failure
from gridchorus_wire.topics import Topics

_SILENCE = 5.0
"""If the plant has ended and its last message has not come, the recorder waits this many seconds for it."""


@dataclass(frozen=True)
class Turn:
    """One agent's part in one round."""

    sample: Sample
    outbox: Outbox
    inbox: Inbox
    reply: Reply


@dataclass(frozen=True)
class Recording:
    turns: dict[str, dict[int, Turn]]
    """Each turn is found by its agent and tick."""
    present: list[frozenset[str]]
    """These agents took part in each tick."""


@dataclass
class Recorder:
    """Records a run. Give `listen` to `execute` as an observer, and call `recording` afterwards."""

    run: str = ""
    payloads: dict[str, list[bytes]] = field(default_factory=dict)
    _failure: str = ""

    @contextmanager
    def listen(self, broker: Broker) -> Iterator[None]:
        self.run, over = broker.run, threading.Event()
        wanted = [Topics(self.run).everything]
        with Connection(broker.access(AUDITOR), wanted, patience=5, ride_through=False) as connection:
            thread = threading.Thread(target=self._record, args=(connection, over), daemon=True)
            thread.start()
            try:
                yield
            finally:
                over.set()
                thread.join()

    def recording(self, names: Sequence[str], ticks: int) -> Recording:
        """Raises Failure unless each round has its four messages for each agent present, and no others."""
        topics = Topics(self.run)
        rounds = self._complete(Round, topics.round, range(ticks))
        present = [frozenset(names).difference(opened.absent) for opened in rounds]
        turns = {}
        for name in names:
            own = [tick for tick in range(ticks) if name in present[tick]]
            parts = zip(
                self._complete(Sample, topics.agent(name, "sample"), own),
                self._complete(Outbox, topics.agent(name, "outbox"), own),
                self._complete(Inbox, topics.agent(name, "inbox"), own),
                self._complete(Reply, topics.agent(name, "reply"), own),
                strict=True,
            )
            turns[name] = {tick: Turn(*part) for tick, part in zip(own, parts, strict=True)}
        return Recording(turns, present)

    def _record(self, connection: Connection, over: threading.Event) -> None:
        last_topic, heard = Topics(self.run).snapshot, time.monotonic()
        try:
            while not (over.is_set() and time.monotonic() > heard + _SILENCE):
                for topic, payload in connection.receive(0.1):
                    heard = time.monotonic()
                    self.payloads.setdefault(topic, []).append(payload)
                    if topic == last_topic and decode(Snapshot, payload, self.run).end:
                        return
        except (Failure, WireError) as error:
            self._failure = f" ({error})"

    def _complete(self, kind: type[M], topic: str, ticks: Sequence[int]) -> list[M]:
        try:
            # A slow round makes the plant ask again. Only an exact copy counts as a repetition.
            messages = [
                decode(kind, payload, self.run) for payload in dict.fromkeys(self.payloads.get(topic, ()))
            ]
        except WireError as error:
            raise Failure(f"the recording of {topic} holds {error}") from None
        found = [message.tick for message in messages]
        if found != list(ticks):
            tick = next((min(a, b) for a, b in zip(found, ticks, strict=False) if a != b), None)
            raise Failure(
                f"the recording does not match the run{self._failure}: {topic} has {len(found)} messages "
                f"where {len(ticks)} are due"
                + ("" if tick is None else f", and differs first at tick {tick}")
            )
        return messages
