"""Keeps one agent's process: kills it and starts a new one when the plant's orders say so."""

import contextlib
import time

import msgspec

from gridchorus_agents._controller import AgentConfig
from gridchorus_wire.child import Child
from gridchorus_wire.messages import Order, WireError, decode
from gridchorus_wire.mqtt import Connection
from gridchorus_wire.seat import Failure, Seat
from gridchorus_wire.topics import Topics, escape


class Keeper:
    def __init__(self, seat: Seat[AgentConfig]) -> None:
        self._seat = seat
        self._life: int | None = None
        self.topic = Topics(seat.run).agent(seat.config.site.name, "order")
        self.child: Child | None = None
        self._start()

    def obey(self, order: Order) -> None:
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
        name = self._seat.config.site.name
        # The name is on the command line only so that a process list shows who is who.
        self.child = Child(f"agent {name}", ["gridchorus_agents", "-", escape(name)])
        self.child.give(msgspec.json.encode(self._seat))


def keep(seat: Seat[AgentConfig]) -> None:
    """An agent on its own machine or in its own container, where no launcher does the keeping."""
    name = seat.config.site.name
    topic = Topics(seat.run).agent(name, "order")
    with Connection(seat.broker, [topic], patience=seat.patience, ride_through=True) as connection:
        print(f"Agent {name} is connected to the broker.", flush=True)
        keeper = Keeper(seat)
        give_up = time.monotonic() + seat.patience
        try:
            while time.monotonic() < give_up:
                for _, payload in connection.receive(0.2):
                    with contextlib.suppress(WireError):
                        order, before = decode(Order, payload, seat.run), keeper.child
                        if order.end:
                            print(f"The run has ended: {order.end}.", flush=True)
                            return
                        give_up = time.monotonic() + seat.patience
                        keeper.obey(order)
                        if keeper.child is not before:
                            print(
                                f"Agent {name} {'started' if order.alive else 'killed'} by an event.",
                                flush=True,
                            )
                if keeper.child and keeper.child.ended():
                    raise Failure(keeper.child.obituary())
            raise Failure(f"no word from the plant for {seat.patience:g} s")
        finally:
            keeper.kill()
