"""Keeps one agent's process: kills it and starts a new one when the plant's orders say so."""

import contextlib
import time

from gridchorus_agents.controller import AgentConfig
from gridchorus_wire.child import Child
from gridchorus_wire.messages import Order, WireError, decode
from gridchorus_wire.mqtt import Connection
from gridchorus_wire.participant import Failure, ParticipantConfig, encode_config
from gridchorus_wire.topics import Topics, escape


class Supervisor:
    def __init__(self, participant: ParticipantConfig[AgentConfig]) -> None:
        self._participant = participant
        self._life: int | None = None
        self._sequence = 0, 0, False
        self.topic = Topics(participant.run).agent(participant.config.site.name, "order")
        self.child: Child | None = None
        self._start()

    def obey(self, order: Order) -> None:
        # One that was overtaken would undo a later one. At tick 0 it may be a new run's.
        sequence = order.tick, order.life, not order.alive
        if order.tick and sequence < self._sequence:
            return
        self._sequence = sequence
        # Orders state what should be, so a lost one is made good by the next.
        if not order.alive or self._life not in (None, order.life):
            self.kill()
        self._life = order.life
        if order.alive and not self.child and not order.end:
            self._start()

    def kill(self) -> None:
        if self.child:
            self.child.kill()
            self.child = None

    def _start(self) -> None:
        name = self._participant.config.site.name
        # The name is on the command line only so that a process list shows who is who.
        self.child = Child(f"agent {name}", ["gridchorus_agents", "-", escape(name)])
        self.child.give(encode_config(self._participant))


def supervise(participant: ParticipantConfig[AgentConfig]) -> None:
    """Runs an agent on its own machine or in its own container, where there is no launcher."""
    name = participant.config.site.name
    topic = Topics(participant.run).agent(name, "order")
    with Connection(
        participant.broker, [topic], patience=participant.patience, ride_through=True
    ) as connection:
        print(f"Agent {name} is connected to the broker.", flush=True)
        supervisor = Supervisor(participant)
        give_up = time.monotonic() + participant.patience
        try:
            while time.monotonic() < give_up:
                for _, payload in connection.receive(0.2):
                    with contextlib.suppress(WireError):
                        order, before = decode(Order, payload, participant.run), supervisor.child
                        if order.end:
                            print(f"The run has ended: {order.end}.", flush=True)
                            return
                        give_up = time.monotonic() + participant.patience
                        supervisor.obey(order)
                        if supervisor.child is not before:
                            print(
                                f"Agent {name} {'started' if order.alive else 'killed'} by an event.",
                                flush=True,
                            )
                if supervisor.child and supervisor.child.ended():
                    raise Failure(supervisor.child.exit_reason())
            raise Failure(f"no word from the plant for {participant.patience:g} s")
        finally:
            supervisor.kill()
