"""The plant on MQTT, as far as it is the same on either clock."""

import math
import statistics
import threading
import time
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gridchorus_plant.config import PlantJob
from gridchorus_plant.plant import Opening, Plant
from gridchorus_plant.process.loop import Loop
from gridchorus_plant.process.participants import Member, Participants, listing
from gridchorus_plant.process.round_trip import round_trip_note
from gridchorus_plant.process.snapshots import snapshot_of
from gridchorus_wire import messages as m
from gridchorus_wire.events import Event, event_from_data, event_to_data, keys_of
from gridchorus_wire.mistakes import ignored_key, unknown
from gridchorus_wire.mqtt import Connection
from gridchorus_wire.notes import Note
from gridchorus_wire.participant import ORDER_INTERVAL, Failure, ParticipantConfig
from gridchorus_wire.topics import Topics
from gridchorus_wire.units import time_of

_SNAPSHOT_INTERVAL = 0.1
MAX_NOTES = 100
_TRIALS, _TRIAL_TIME = 5, 1.0
"""The round trip is timed this often, but no trial begins after this many seconds."""
_ENDINGS = 3
"""The last order is sent this often, since no later one makes good its loss."""

Watcher = Callable[[m.Snapshot], None]


def _all_heard(members: list[Member], since: float) -> bool:
    return all(member.heard > since for member in members)


class MqttLoop(Loop):
    """A subclass says how long a round waits for the agents, and what an incident leads to."""

    def __init__(
        self, participant: ParticipantConfig[PlantJob], plant: Plant, stop: threading.Event, watch: Watcher
    ) -> None:
        super().__init__(plant, Path(participant.config.folder), participant.clock, "mqtt")
        self._participant, self._run, self._stop, self._watch = participant, participant.run, stop, watch
        self._topics = topics = Topics(participant.run)
        names = list(plant.ports)
        self._sample = {name: topics.agent(name, "sample") for name in names}
        self._replies = {topics.agent(name, "reply"): name for name in names}
        self._participants = participants = Participants(names, self.pacer.wall, plant.config.timeout)
        self._hellos = {topics.agent(name, "hello"): participants.agents[name] for name in names}
        self._hellos[topics.links_hello] = participants.links
        self._connection: Connection | None = None
        self._started = False
        self._orders_at = self._snapshot_at = 0.0
        self._ordered = {name: (port.alive, port.life) for name, port in plant.ports.items()}
        self._round: m.Round | None = None
        self._samples: dict[str, m.Sample] = {}
        """The latest sample of each agent is kept."""
        self._round_trip = 0.0
        self._repeats = 0
        self._unanswered: set[str] = set()
        self._link_events: list[dict[str, Any]] = []
        self._acknowledged = 0
        self._reported = -1
        self._commands: list[Event] = []
        self._notes: dict[Note, None] = {}
        self._ignoring = {name: partial(self._note_ignored, name) for name in names}

    def prepare(self) -> None:
        topics, participant = self._topics, self._participant
        wanted = [topics.any_agent("reply"), topics.any_agent("hello")]
        wanted += [topics.links_hello, topics.traffic, topics.command]
        self._connection = Connection(
            participant.broker, wanted, patience=participant.patience, ride_through=self.pacer.wall
        )
        self._await_members()
        self._round_trip, config = self._measure_round_trip(), self.plant.config
        window = config.communication.listening if config.communication else config.period / 2
        if note := round_trip_note(
            self._round_trip, participant.broker, config.period, window if self.pacer.wall else None
        ):
            print(f"Note: {note}", flush=True)  # now too, so that nobody waits for a run that is of no use
            self._note(Note("round trip", note))
        self._started = True

    def step(self) -> None:
        for event in self._commands:
            try:
                self.recorder.event(event_to_data(self.plant.inject(event)))
            except ValueError as error:  # an observer must never be able to end a run
                self._note_live(event.do, f"was refused: {error}")
        self._commands.clear()
        self.plant.step(self._play_round, self.recorder)

    @abstractmethod
    def _play_round(self, opening: Opening) -> None:
        """Switches agents, opens the round, and waits for as long as the clock allows."""

    @abstractmethod
    def _incident(self, text: str) -> None:
        """Deals with a participant that has misbehaved."""

    def _switch_agents(self, opening: Opening) -> None:
        for port in opening.switched:
            self._participants.agents[port.name].retire()
            self._ordered[port.name] = port.alive, port.life
            self._order(port.name)

    def _open_round(self, opening: Opening) -> Callable[[], bool]:
        """Sends the Round and the Samples. Returns a test of whether all that they ask for has come."""
        agents, tick = self._participants.agents, opening.tick
        self._link_events += map(event_to_data, opening.link_events)
        news = self._link_events[self._acknowledged :]
        self._round = m.Round(self._run, tick, opening.absent, self._acknowledged, news, opening.report)
        self._publish(self._topics.round, self._round)
        for name in opening.absent:
            if not self.plant.ports[name].takes_part:
                agents[name].replied = tick  # so that a late reply cannot act after a kill or a trip
        for name, now in opening.measurements.items():
            instance, epoch = agents[name].instance or "", opening.epochs[name]
            self._samples[name] = m.Sample(self._run, tick, instance, epoch, now, opening.settings.get(name))
            self._publish(self._sample[name], self._samples[name])
        self._unanswered, self._participants.stuck_on = set(opening.measurements), []
        report = tick if opening.report else -1
        return lambda: not self._unanswered and self._reported >= report

    def _measure_round_trip(self) -> float:
        """Returns the time from an Order to everybody until the last Hello that answers it."""
        participants, trips = self._participants, list[float]()
        members = [participants.links, *(one for one in participants.agents.values() if one.instance)]
        while len(trips) < _TRIALS and sum(trips) < _TRIAL_TIME:
            self._orders_at = began = time.perf_counter()
            self._listen(began + ORDER_INTERVAL, partial(_all_heard, members, began))
            slowest = max(member.heard for member in members) - began  # a lost message is no slow one
            trips.append(slowest if slowest > 0 else ORDER_INTERVAL)
        return statistics.median(trips)

    def timing(self) -> dict[str, float]:
        measured = {"round_trip_s": self._round_trip, "repeated_requests": self._repeats}
        return super().timing() | (measured if self._started else {})

    def transport_summary(self) -> dict[str, Any]:
        return {
            "notes": [*self.plant.config.notes, *self._notes],
            "controllers": self._participants.controllers(),
        }

    def announce(self, end: m.Status) -> None:
        """Tells everybody that the run is over."""
        if self._connection:
            for _ in range(_ENDINGS):
                self._orders(end)
            self._snapshot(end)
            self._connection.close()

    def _publish(self, topic: str, message: m.Envelope | None) -> None:
        assert self._connection and message
        self._connection.publish(topic, message)

    def _not_joined(self) -> list[str]:
        return self._participants.not_joined(name for name, port in self.plant.ports.items() if port.alive)

    def _await_members(self) -> None:
        patience = self._participant.patience
        if not self._listen(time.perf_counter() + patience, lambda: not self._not_joined()):
            cause = f": {self._connection.trouble}" if self._connection and self._connection.trouble else ""
            raise Failure(f"{listing(self._not_joined())} did not join within {patience:g} s{cause}")

    def _listen(self, deadline: float, done: Callable[[], bool]) -> bool:
        """Handles messages until `done` or the deadline. Reads at least once, even when late."""
        assert self._connection
        while True:
            now = time.perf_counter()
            if now >= self._orders_at:
                self._orders_at = now + ORDER_INTERVAL
                self._orders()
            if now >= self._snapshot_at:
                self._snapshot_at = now + _SNAPSHOT_INTERVAL
                self._snapshot()
            try:
                arrived = self._connection.receive(0 if done() else min(deadline, self._snapshot_at) - now)
            except Failure:
                if self._stop.wait(0.1):  # a launcher that dies takes its broker along
                    raise KeyboardInterrupt from None
                raise
            if self._stop.is_set():
                raise KeyboardInterrupt
            now = time.perf_counter()
            for topic, payload in arrived:
                self._handle(topic, payload, now)
            if done():
                return True
            if now >= deadline:
                return False

    def _handle(self, topic: str, payload: bytes, now: float) -> None:
        name = self._replies.get(topic)
        member = self._participants.agents[name] if name else self._hellos.get(topic)
        try:
            if name and member:
                self._on_reply(name, member, m.decode(m.Reply, payload, self._run, self._ignoring[name]), now)
            elif member:
                self._on_hello(member, m.decode(m.Hello, payload, self._run), now)
            elif topic == self._topics.traffic:
                self._on_traffic(m.decode(m.Traffic, payload, self._run), now)
            elif topic == self._topics.command:
                self._on_command(payload)
        except m.WireError as error:
            self._incident(f"{(member or self._participants.links).title} sent {error}")

    def _on_reply(self, name: str, member: Member, reply: m.Reply, now: float) -> None:
        if reply.tick > self.plant.tick:
            raise m.WireError("setpoints for a tick that has not come")
        if reply.tick <= member.replied:
            return
        port, sample = self.plant.ports[name], self._samples.get(name)
        if port.takes_setpoints != bool(reply.setpoints):
            raise m.WireError(f"a reply {'without' if port.takes_setpoints else 'with'} `setpoints`")
        for command in reply.commands:
            if port.takes_setpoints or command not in port.commands:
                raise m.WireError(
                    f"an {unknown('command', command, () if port.takes_setpoints else port.commands)}"
                )
        if mistake := port.mistake(reply.commands):
            raise m.WireError(mistake)
        if sample and sample.settings and sample.tick == reply.tick and not reply.retuned:
            self._incident(f"{member.title} does not follow set_control; see `retuned` in the protocol")
        for record in reply.records:
            if record not in port.records:
                self._note_ignored(name, f"records.{record}")
        member.replied, member.heard = reply.tick, now
        port.hold(reply.setpoints or reply.commands, reply.records)
        if reply.tick == self.plant.tick and name in self._unanswered:
            self._unanswered.remove(name)
            member.missed += reply.deaf

    def _on_hello(self, member: Member, hello: m.Hello, now: float) -> None:
        if hello.error:
            self._incident(
                hello.error if member is self._participants.links else f"{member.title}: {hello.error}"
            )
        elif problem := self._participants.greet(member, hello, now, self._started):
            self._incident(problem)

    def _on_traffic(self, traffic: m.Traffic, now: float) -> None:
        self._acknowledged, self._participants.links.heard = traffic.applied, now
        for note in traffic.notes:
            self._note(Note("ignored key", note))
        if traffic.tick > self._reported:
            self._reported = traffic.tick
            self._participants.closed = max(self._participants.closed, traffic.tick)
            self.recorder.traffic(time_of(traffic.tick, self.plant.config.period), traffic)

    def _on_command(self, payload: bytes) -> None:
        try:
            data = m.decode(m.Command, payload, self._run).event
            self._commands.append(event := event_from_data(data | {"at": 0.0}))
        except (m.WireError, ValueError) as error:
            self._note_live("event", f"was refused: {error}")
            return
        if strange := data.keys() - keys_of(type(event)):
            self._note_live(event.do, f"had keys that mean nothing to it: {', '.join(sorted(strange))}")

    def _note_live(self, event: str, text: str) -> None:
        self._note(Note("live event", f"at {self.plant.time:g} s a live {event} {text[:200]}"))

    def _note_ignored(self, agent: str, key: str) -> None:
        self._note(Note("ignored key", ignored_key(agent, "reply", key)))

    def _note(self, note: Note) -> None:
        if len(self._notes) < MAX_NOTES:
            self._notes[note] = None

    def _order(self, name: str, end: m.Status | None = None) -> None:
        order = m.Order(self._run, self.plant.tick, *self._ordered[name], end)
        self._publish(self._topics.agent(name, "order"), order)

    def _orders(self, end: m.Status | None = None) -> None:
        self._publish(self._topics.links_order, m.Order(self._run, self.plant.tick, end=end))
        for name in self._ordered:
            self._order(name, end)

    def _snapshot(self, end: m.Status | None = None) -> None:
        snapshot = self._take_snapshot(end)
        self._publish(self._topics.snapshot, snapshot)
        self._watch(snapshot)

    def _take_snapshot(self, end: m.Status | None) -> m.Snapshot:
        plant, agents = self.plant, self._participants.agents
        recently = plant.tick - math.ceil(ORDER_INTERVAL / plant.config.period) - 1
        states = {
            name: m.AgentState(port.alive, port.alive and agents[name].replied > recently - port.clock.every)
            for name, port in plant.ports.items()
        }
        tick, missed = plant.tick if self._started else -1, sum(member.missed for member in agents.values())
        return snapshot_of(plant, states, self._run, tick, self.pacer.lag, missed, self._not_joined(), end)
