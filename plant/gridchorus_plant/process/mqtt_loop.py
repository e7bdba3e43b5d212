"""The plant on MQTT."""

import math
import statistics
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from gridchorus_plant.config import PlantJob
from gridchorus_plant.plant import Opening, Plant
from gridchorus_plant.process.loop import Loop
from gridchorus_plant.process.participants import Member, Participants, listing
from gridchorus_plant.process.round_trip import round_trip_note
from gridchorus_wire import messages as m
from gridchorus_wire.events import Event, event_from_data, event_to_data, keys_of
from gridchorus_wire.mqtt import Connection
from gridchorus_wire.participant import ORDER_INTERVAL, Failure, ParticipantConfig
from gridchorus_wire.topics import Topics
from gridchorus_wire.units import time_of

_SNAPSHOT_INTERVAL = 0.1
_RECENT_EVENTS = 20
_RECENT_TRIPS = 1000
_MAX_INCIDENTS = 100
_TRIALS, _TRIAL_TIME = 5, 1.0
"""Of the round trip: how many, and the seconds after which no further one begins."""
_PAUSE, _PAUSE_PER_AGENT = 0.05, 0.002
"""Seconds before the plant asks again. They are a few times what a round takes."""
_ENDINGS = 3
"""Copies of the last order, which no later one makes good."""


def _all_heard(members: list[Member], since: float) -> bool:
    return all(member.heard > since for member in members)


class MqttLoop(Loop):
    def __init__(self, participant: ParticipantConfig[PlantJob], plant: Plant, stop: threading.Event) -> None:
        super().__init__(plant, Path(participant.config.folder), participant.clock, "mqtt")
        self._participant, self._run, self._stop = participant, participant.run, stop
        self._topics = topics = Topics(participant.run)
        names = list(plant.stations)
        self._sample = {name: topics.agent(name, "sample") for name in names}
        self._replies = {topics.agent(name, "reply"): name for name in names}
        self._participants = participants = Participants(names, self.pacer.wall, plant.config.timeout)
        self._hellos = {topics.agent(name, "hello"): participants.agents[name] for name in names}
        self._hellos[topics.links_hello] = participants.links
        self._connection: Connection | None = None
        self._started = False
        self._orders_at = self._snapshot_at = 0.0
        self._ordered = {name: (station.alive, station.life) for name, station in plant.stations.items()}
        self._round: m.Round | None = None
        self._samples: dict[str, m.Sample] = {}
        """The latest of each agent."""
        self._round_trip = 0.0
        self._repeats = 0
        self._unanswered: set[str] = set()
        self._link_events: list[dict[str, Any]] = []
        self._acknowledged = 0
        self._reported = -1
        self._commands: list[Event] = []
        self._notes: list[str] = []
        self._deadlines = 0
        self._incidents: Counter[str] = Counter()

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
            self._notes.append(note)
        self._started = True

    def step(self) -> None:
        for event in self._commands:
            try:
                self.recorder.event(event_to_data(self.plant.inject(event)))
            except ValueError as error:  # an observer must never be able to end a run
                self._note_live(event.do, f"was refused: {error}")
        self._commands.clear()
        self.plant.step(self._play_round, self.recorder)

    def _play_round(self, opening: Opening) -> None:
        plant, agents, tick = self.plant, self._participants.agents, self.plant.tick
        if opening.switched and not self.pacer.wall and self._participants.closed < tick - 1:
            # A reply does not show that the outbox has arrived, and a killed agent cannot repeat it.
            self._publish(self._topics.round, self._round)
            self._await_answers((), lambda: self._participants.closed >= tick - 1)
        for station in opening.switched:
            agents[station.name].retire()
            self._ordered[station.name] = station.alive, station.life
            self._order(station.name)
        if opening.switched and not self.pacer.wall:
            self._await_members()

        self._link_events += map(event_to_data, opening.link_events)
        news = self._link_events[self._acknowledged :]
        self._round = m.Round(self._run, tick, opening.absent, self._acknowledged, news, opening.report)
        self._publish(self._topics.round, self._round)
        for name in opening.absent:
            if not plant.stations[name].takes_part:
                agents[name].replied = tick  # so that a late reply cannot act after a kill or a trip
        for name, measurement in opening.measurements.items():
            sample = m.Sample(self._run, tick, agents[name].instance or "", opening.epochs[name], measurement)
            self._samples[name] = sample
            self._publish(self._sample[name], sample)

        self._unanswered, self._participants.stuck_on = set(opening.measurements), []
        self._deadlines += len(self._unanswered)
        report = tick if opening.report else -1

        def answered() -> bool:
            return not self._unanswered and self._reported >= report

        if self.pacer.wall:
            self._listen(self.pacer.due(tick + 1), answered)
            for name in self._unanswered:
                agents[name].missed += 1
            self._unanswered = set()
        elif opening.measurements:
            self._await_answers(opening.measurements, answered)
        else:  # with no reply to wait for, only the link emulator can show that the Round was not lost
            self._await_answers((), lambda: answered() and self._participants.closed >= tick)

    def _await_answers(self, present: Collection[str], done: Callable[[], bool]) -> None:
        """On the virtual clock. MQTT may drop a message, so after each pause the plant asks again."""
        deadline = time.perf_counter() + self.plant.config.timeout
        pause = _PAUSE + _PAUSE_PER_AGENT * len(self._sample) + 4 * self._round_trip
        longest = max(pause, ORDER_INTERVAL)
        while not self._listen(min(time.perf_counter() + pause, deadline), done):
            if (now := time.perf_counter()) >= deadline:
                raise Failure(self._participants.blame(present, self._unanswered, now))
            self._repeats += 1
            pause = min(1.5 * pause, longest)
            if self._round and self._reported < self._round.tick:
                self._publish(self._topics.round, self._round)
            for name in self._samples.keys() & {*self._unanswered, *self._participants.stuck_on}:
                self._publish(self._sample[name], self._samples[name])

    def _measure_round_trip(self) -> float:
        """From an Order to everybody until the last Hello, with which an idle participant answers."""
        participants, trips = self._participants, list[float]()
        members = [participants.links, *(one for one in participants.agents.values() if one.instance)]
        while len(trips) < _TRIALS and sum(trips) < _TRIAL_TIME:
            self._orders_at = began = time.perf_counter()
            self._listen(began + ORDER_INTERVAL, partial(_all_heard, members, began))
            slowest = max(member.heard for member in members) - began  # a lost message is no slow one
            trips.append(slowest if slowest > 0 else ORDER_INTERVAL)
        return statistics.median(trips)

    def idle_until(self, moment: float) -> None:
        if time.perf_counter() < moment:
            self._listen(moment, lambda: False)

    def timing(self) -> dict[str, float]:
        measured = {"round_trip_s": self._round_trip, "repeated_requests": self._repeats}
        return super().timing() | (measured if self._started else {})

    def transport_summary(self) -> dict[str, Any]:
        notes = {"notes": [*self.plant.config.notes, *self._notes]}
        if not self.pacer.wall:
            return notes
        missed = {name: member.missed for name, member in self._participants.agents.items()}
        if self._connection and self._connection.losses:
            self._incidents["the plant lost the broker"] = self._connection.losses
            if self._connection.trouble:
                self._incidents[str(self._connection.trouble)] = 1
        return notes | {
            "deadlines": {
                "total": self._deadlines,
                "missed": sum(missed.values()),
                "missed_by": missed,
                "late_messages": self.recorder.traffic_log.late_messages,
            },
            "incidents": dict(self._incidents),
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
        return self._participants.not_joined(
            name for name, station in self.plant.stations.items() if station.alive
        )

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
                self._on_reply(name, member, m.decode(m.Reply, payload, self._run), now)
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
        member.replied, member.heard = reply.tick, now
        self.plant.hold(name, reply.setpoints, reply.records)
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
        if unknown := data.keys() - keys_of(type(event)):
            self._note_live(event.do, f"had keys that mean nothing to it: {', '.join(sorted(unknown))}")

    def _note_live(self, event: str, text: str) -> None:
        if len(self._notes) < _MAX_INCIDENTS:
            self._notes.append(f"at {self.plant.time:g} s a live {event} {text[:200]}")

    def _incident(self, text: str) -> None:
        """The virtual clock promises one exact trace, so it stops. The wall clock carries on."""
        if not self.pacer.wall:
            raise Failure(text)
        if text in self._incidents or len(self._incidents) < _MAX_INCIDENTS:
            self._incidents[text] += 1

    def _order(self, name: str, end: m.Status | None = None) -> None:
        order = m.Order(self._run, self.plant.tick, *self._ordered[name], end)
        self._publish(self._topics.agent(name, "order"), order)

    def _orders(self, end: m.Status | None = None) -> None:
        self._publish(self._topics.links_order, m.Order(self._run, self.plant.tick, end=end))
        for name in self._ordered:
            self._order(name, end)

    def _snapshot(self, end: m.Status | None = None) -> None:
        plant, agents = self.plant, self._participants.agents
        recently = plant.tick - math.ceil(ORDER_INTERVAL / plant.config.period) - 1
        snapshot = m.Snapshot(
            run=self._run,
            tick=plant.tick if self._started else -1,
            cigs=plant.readout.cig_states(
                lambda cig: cig.alive and agents[cig.name].replied > recently - cig.clock.every
            ),
            buses=dict(zip(plant.network.buses, abs(plant.network.nodes).tolist(), strict=True)),
            events=plant.log[-_RECENT_EVENTS:],
            event_count=len(plant.log),
            lag=self.pacer.lag,
            misses=sum(member.missed for member in agents.values()),
            waiting=self._not_joined(),
            end=end,
            devices=plant.readout.recorded(),
            trips=[entry for entry in plant.log if entry["do"] == "tripped"][-_RECENT_TRIPS:],
        )
        self._publish(self._topics.snapshot, snapshot)
