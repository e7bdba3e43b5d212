"""The agent process: a controller on MQTT."""

import math
import secrets
import time
from collections import deque
from contextlib import closing

from gridchorus_agents.controller import AgentConfig, Identity
from gridchorus_agents.kinds import controller_for
from gridchorus_agents.registry import LawError
from gridchorus_wire.messages import Hello, Inbox, Order, Outbox, Reply, Sample, Setpoints, WireError, decode
from gridchorus_wire.mqtt import Connection
from gridchorus_wire.participant import Failure, ParticipantConfig
from gridchorus_wire.topics import FROM_AGENT, TO_AGENT, Topics


def serve(participant: ParticipantConfig[AgentConfig]) -> None:
    """Plays the agent's rounds until the plant ends the run."""
    topics = {
        kind: Topics(participant.run).agent(participant.config.site.name, kind)
        for kind in TO_AGENT + FROM_AGENT
    }
    subscriptions = [topics[kind] for kind in TO_AGENT]
    wall = participant.clock == "wall"
    with Connection(
        participant.broker, subscriptions, patience=participant.patience, ride_through=wall
    ) as connection:
        agent = _Agent(participant, topics, connection)
        try:
            agent.run()
        except LawError as error:
            agent.hello(str(error).encode(errors="backslashreplace").decode()[:2000])  # it may name any path
            raise Failure(str(error)) from None


class _Agent:
    def __init__(
        self, participant: ParticipantConfig[AgentConfig], topics: dict[str, str], connection: Connection
    ) -> None:
        self._participant = participant
        self._topics = topics
        self._connection = connection
        self._instance = secrets.token_hex(6)
        self._identity: Identity = {}
        self._tick = -1
        self._tick_at_order = -1
        self._epoch = -1
        self._inboxes: list[Inbox] = []
        self._heard = -1
        self._open = False
        self._act_by = math.inf
        self._wall = participant.clock == "wall"
        self._outboxes: deque[Outbox] = deque(maxlen=2)
        """Two are kept to repeat, since an early inbox lets the plant get a round ahead of the emulator."""
        self._reply: Reply | None = None
        # On the wall clock an inbox is given half of the time between the window's end and the next tick.
        config = participant.config
        tick = config.site.period / (config.clock.every if config.clock else 1)
        self._wait = (config.window + tick) / 2 if self._wall else math.inf

    def hello(self, error: str = "") -> None:
        hello = Hello(
            self._participant.run, self._tick, self._instance, error=error, controller=self._identity
        )
        self._connection.publish(self._topics["hello"], hello)

    def run(self) -> None:
        self._controller = controller = controller_for(self._participant.config)
        with closing(controller):
            controller.open()
            self._identity = controller.identity()
            self._play()

    def _play(self) -> None:
        self.hello()
        run, patience = self._participant.run, self._participant.patience
        give_up = time.perf_counter() + patience
        while (now := time.perf_counter()) < give_up:
            sample = None
            for topic, payload in self._connection.receive(self._act_by - now):
                try:
                    if topic == self._topics["sample"]:
                        new = decode(Sample, payload, run)
                        if sample is None or new.tick >= sample.tick:  # after a freeze, the newest counts
                            sample = new
                    elif topic == self._topics["inbox"]:
                        self._on_inbox(decode(Inbox, payload, run))
                    elif decode(Order, payload, run).end:
                        return
                    else:
                        give_up = time.perf_counter() + patience
                        self._on_order()
                except WireError:
                    continue
            if sample and sample.instance == self._instance:
                if sample.tick > self._tick:
                    self._begin(sample)
                elif sample.tick == self._tick:
                    self._repeat()
            if self._open and (self._heard >= self._tick or time.perf_counter() > self._act_by):
                self._finish()
        raise Failure(f"no word from the plant for {patience:g} s")

    def _on_inbox(self, inbox: Inbox) -> None:
        # An old one is late on the wall clock, and a repetition on the virtual clock.
        if self._wall or (inbox.tick > self._heard and inbox.tick >= self._tick):
            self._inboxes.append(inbox)
            self._heard = max(self._heard, inbox.tick)

    def _repeat(self) -> None:
        """Sends the last messages again when the plant asks again. The law does not run again."""
        for outbox in self._outboxes:
            self._connection.publish(self._topics["outbox"], outbox)
        if self._reply and not self._open:
            self._connection.publish(self._topics["reply"], self._reply)

    def _on_order(self) -> None:
        if self._tick == self._tick_at_order:
            self.hello()
            del self._inboxes[:-1]
        self._tick_at_order = self._tick

    def _begin(self, sample: Sample) -> None:
        if self._open:
            self._finish()
        if sample.epoch != self._epoch:
            self._inboxes = [inbox for inbox in self._inboxes if inbox.tick >= sample.tick]
        self._tick, self._epoch, self._open = sample.tick, sample.epoch, True
        self._act_by, self._retuned = time.perf_counter() + self._wait, bool(sample.settings)
        common, each = self._controller.tell(sample.measurement, sample.epoch, sample.settings)
        self._outboxes.append(outbox := Outbox(self._participant.run, self._tick, common, each))
        self._connection.publish(self._topics["outbox"], outbox)

    def _finish(self) -> None:
        # An agent that lags may already hold later inboxes, and a law must never hear from its future.
        messages, later = [], []
        for inbox in self._inboxes:
            if inbox.tick <= self._tick:
                messages += inbox.messages
            else:
                later.append(inbox)
        self._inboxes, self._open, self._act_by = later, False, math.inf
        got, records = self._controller.act(messages)
        setpoints, commands = (got, {}) if isinstance(got, Setpoints) else (None, got)
        run, deaf = self._participant.run, self._heard < self._tick
        self._reply = Reply(run, self._tick, setpoints, records, deaf, commands, self._retuned)
        self._connection.publish(self._topics["reply"], self._reply)
