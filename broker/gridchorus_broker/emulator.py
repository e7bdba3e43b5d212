"""`python -m gridchorus_broker.emulator FILE` runs the link emulator."""

import heapq
import math
import secrets
import time
from functools import partial

import gridchorus_wire.tamper  # noqa: F401 (this registers every event on links)
from gridchorus_broker.links import Inboxes, Links, LinksConfig
from gridchorus_wire.events import event_from_data
from gridchorus_wire.messages import Hello, Inbox, Order, Outbox, Round, Traffic, WireError, decode
from gridchorus_wire.mistakes import ignored_key
from gridchorus_wire.mqtt import Connection
from gridchorus_wire.participant import Failure, ParticipantConfig, read_config, run_participant
from gridchorus_wire.topics import Topics

_MAX_NOTES = 20


class _Emulator:
    def __init__(self, participant: ParticipantConfig[LinksConfig], connection: Connection) -> None:
        self._participant = participant
        self._connection = connection
        self._topics = topics = Topics(participant.run)
        self._senders = {topics.agent(name, "outbox"): name for name in participant.config.names}
        self._inbox = {name: topics.agent(name, "inbox") for name in participant.config.names}
        self._notes: dict[str, None] = {}
        self._ignoring = {name: partial(self._note_ignored, name) for name in participant.config.names}
        self._links = Links(participant.config)
        self._wall = participant.clock == "wall"
        self._instance = secrets.token_hex(6)
        self._applied = 0
        self._tick = self._tick_at_order = -1
        self._round: Round | None = None
        self._next: Round | None = None
        """On the virtual clock, this round came before the last outboxes of the open one."""
        self._close_by = math.inf
        self._waiting: set[str] = set()
        self._latest = dict.fromkeys(participant.config.names, -1)
        self._early: dict[str, Outbox] = {}
        self._held: list[tuple[float, int, str, Inbox]] = []
        """On the wall clock, these inboxes wait for their last message to land."""
        self._posted: dict[str, Inbox] = {}
        self._traffic: Traffic | None = None
        """The latest inboxes and report are kept, in case they are asked for again."""

    def run(self) -> None:
        self._hello()
        run, patience = self._participant.run, self._participant.patience
        give_up = time.perf_counter() + patience
        while (now := time.perf_counter()) < give_up:
            wake = min(self._close_by, self._held[0][0] if self._held else give_up)
            for topic, payload in self._connection.receive(wake - now):
                sender = self._senders.get(topic)
                try:
                    if sender:
                        self._on_outbox(sender, decode(Outbox, payload, run, self._ignoring[sender]))
                    elif topic == self._topics.round:
                        self._on_round(decode(Round, payload, run))
                    elif topic == self._topics.links_order:
                        if decode(Order, payload, run).end:
                            return
                        give_up = time.perf_counter() + patience
                        if self._tick == self._tick_at_order:
                            self._hello()
                        self._tick_at_order = self._tick
                except WireError as error:
                    if sender:
                        self._hello(f"agent {sender} sent {error}")
            now = time.perf_counter()
            while self._round and (not self._waiting or now > self._close_by):
                self._close(self._round)
                if self._next:
                    self._open(self._next)
            while self._held and self._held[0][0] <= now:
                self._connection.publish(*heapq.heappop(self._held)[2:])
        raise Failure(f"no word from the plant for {patience:g} s")

    def _hello(self, error: str = "") -> None:
        hello = Hello(self._participant.run, self._tick, self._instance, sorted(self._waiting)[:100], error)
        self._connection.publish(self._topics.links_hello, hello)

    def _note_ignored(self, sender: str, key: str) -> None:
        if len(self._notes) < _MAX_NOTES:
            self._notes[ignored_key(sender, "outbox", key)] = None

    def _on_round(self, opened: Round) -> None:
        if opened.tick == (self._next.tick if self._next else self._tick):  # the plant asks again
            if self._traffic and self._traffic.tick == opened.tick:
                self._connection.publish(self._topics.traffic, self._traffic)
            self._hello()
        elif opened.tick > self._tick:
            if self._round and self._waiting and not self._wall:
                self._next = opened
                return
            if self._round:
                self._close(self._round)
            self._open(opened)

    def _open(self, opened: Round) -> None:
        self._round, self._next, self._tick = opened, None, opened.tick
        self._waiting = self._latest.keys() - opened.absent
        if self._wall:
            self._close_by = time.perf_counter() + self._participant.config.communication.listening
        elif not self._waiting:
            self._hello()  # no reply will tell the plant that this round has come
        if opened.first <= self._applied:  # otherwise this is a restart, and our report will ask for the rest
            for event in map(event_from_data, opened.events[self._applied - opened.first :]):
                self._links.apply(event)
                self._applied += 1
        if inboxes := self._links.collect_early(opened.tick, set(opened.absent)):
            self._post(inboxes)
            self._connection.flush()
        early, self._early = self._early, {}
        for sender, outbox in early.items():
            self._on_outbox(sender, outbox)

    def _on_outbox(self, sender: str, outbox: Outbox) -> None:
        if outbox.tick > self._tick:
            self._early[sender] = outbox  # MQTT keeps order within a topic only
        elif outbox.tick > self._latest[sender]:
            self._latest[sender] = outbox.tick
            self._links.send(sender, outbox.tick, outbox.all, outbox.each, time.perf_counter())
            if outbox.tick == self._tick:
                self._waiting.discard(sender)
        elif not self._wall and (inbox := self._posted.get(sender)) and inbox.tick == outbox.tick:
            # Only now: an agent that does not repeat itself would take a second copy for news.
            self._connection.publish(self._inbox[sender], inbox)

    def _close(self, opened: Round) -> None:
        self._round, self._close_by, self._waiting = None, math.inf, set()
        self._post(self._links.collect(opened.tick, set(opened.absent)))
        if opened.report:
            self._traffic = self._links.report(self._participant.run)
            self._traffic.notes = list(self._notes)
            self._connection.publish(self._topics.traffic, self._traffic)

    def _post(self, inboxes: Inboxes) -> None:
        run, tick, now = self._participant.run, self._tick, time.perf_counter()
        for name, messages in inboxes.items():
            self._posted[name] = inbox = Inbox(run, tick, messages)
            if self._wall and (lands := self._links.lands.get(name, now)) > now:
                heapq.heappush(self._held, (lands, tick, self._inbox[name], inbox))
            else:
                self._connection.publish(self._inbox[name], inbox)


def main(source: str) -> int:
    participant = read_config(source, ParticipantConfig[LinksConfig])
    topics = Topics(participant.run)
    subscriptions = [topics.round, topics.links_order, topics.any_agent("outbox")]
    wall = participant.clock == "wall"
    with Connection(
        participant.broker, subscriptions, patience=participant.patience, ride_through=wall
    ) as connection:
        if source != "-":
            print("The link emulator is connected to the broker.", flush=True)
        _Emulator(participant, connection).run()
    return 0


if __name__ == "__main__":
    run_participant(main)
