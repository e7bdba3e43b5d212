"""The `mqtt` transport starts a process for each participant, watches them, and ends them all."""

import contextlib
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridchorus._running.brokers import AUDITOR, Broker, open_broker
from gridchorus._running.plan import new_run_id, participant_configs
from gridchorus._simulation.plan import Plan
from gridchorus_agents.supervisor import Supervisor
from gridchorus_broker.accounts import agent_user
from gridchorus_wire.child import Child, path_for_child
from gridchorus_wire.messages import Order, Snapshot, WireError, decode
from gridchorus_wire.mqtt import Connection, Refused
from gridchorus_wire.participant import Clock, Failure, encode_config
from gridchorus_wire.topics import Topics

Observer = Callable[[Broker], AbstractContextManager[Any]]
"""An observer is entered before any agent starts, and left after the plant has ended."""

_PLANT_START = 180.0
"""These seconds are enough to compile the plant on a slow machine."""
_GRACE = 3.0


@dataclass
class Verdict:
    """Holds what the launcher knows beyond what the plant wrote."""

    status: str | None = None
    message: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    incidents: list[str] = field(default_factory=list)


class Launcher:
    def __init__(self, plant: Child, folder: Path, clock: Clock, progress: Callable[[int], None]) -> None:
        self._plant = plant
        self._folder = folder
        self._clock = clock
        self._progress = progress
        self._supervisors: dict[str, Supervisor] = {}
        self._exits_noted: set[Child] = set()
        self._tick = -1
        self._verdict = Verdict()

    def run(self, plan: Plan, choice: str, ca: Path | None, observers: Sequence[Observer]) -> Verdict:
        verdict = self._verdict
        with ExitStack() as stack:
            try:
                broker = stack.enter_context(open_broker(choice, new_run_id(), list(plan.agents), ca))
                verdict.facts["broker"] = broker.kind
                topics = Topics(broker.run)
                wanted = [topics.snapshot, topics.any_agent("order")]
                access = broker.access(AUDITOR)
                connection = stack.enter_context(Connection(access, wanted, patience=5, ride_through=True))
                for observer in observers:
                    stack.enter_context(observer(broker))
                links = self._start(plan, broker, stack)
                self._watch(broker, links, connection, plan.plant.timeout)
            except (Failure, OSError) as error:
                verdict.status, verdict.message = "failed", str(error)
            except KeyboardInterrupt:
                verdict.status, verdict.message = "interrupted", "interrupted"
            finally:
                with contextlib.suppress(KeyboardInterrupt):  # a second Ctrl-C only cuts the wait short
                    self._plant.stop(_GRACE if (self._folder / "trace.csv").exists() else 0)
                self._plant.kill()
        return verdict

    def _start(self, plan: Plan, broker: Broker, stack: ExitStack) -> Child:
        join = max(plan.plant.timeout, 30 + len(plan.agents) / 2)
        participants = participant_configs(
            plan, broker.run, self._clock, broker.access, path_for_child(self._folder), join
        )
        self._plant.give(encode_config(participants["plant"]))
        links = Child("the link emulator", ["gridchorus_broker.emulator", "-"])
        stack.callback(links.kill)
        links.give(encode_config(participants["links"]))
        for name in plan.agents:
            supervisor = Supervisor(participants[agent_user(name)])
            stack.callback(supervisor.kill)
            self._supervisors[supervisor.topic] = supervisor
        return links

    def _watch(self, broker: Broker, links: Child, connection: Connection, timeout: float) -> None:
        give_up, size, check_at = time.monotonic() + _PLANT_START, 0, 0.0
        # The plant reports a silence after `timeout`; only its own silence lasts longer.
        silence = timeout + _GRACE
        while self._plant.ended() is None:
            heard = self._listen(connection, broker.run)
            now = time.monotonic()
            if now > check_at:
                check_at = now + 0.25
                self._check(broker, links)
                # On the wall clock the plant outlives the broker, and then only its trace shows it.
                with contextlib.suppress(OSError):
                    before, size = size, (self._folder / "trace.csv").stat().st_size
                    heard |= size != before
            if heard:
                give_up = now + silence
            elif now > give_up:
                reason = (
                    self._plant.title
                    + f" has shown no sign of life for {silence if size else _PLANT_START:g} s"
                )
                self._plant.kill()
                raise Failure(reason)
        if isinstance(connection.trouble, Refused):  # the run has ended before the refusal counted as lasting
            self._verdict.incidents.append(str(connection.trouble))
        if self._plant.ended() == 130:  # by a signal of its own, as Ctrl-C comes to the launcher alone
            raise Failure("the plant was terminated")
        if self._plant.ended():
            self._verdict.message = self._plant.exit_reason()

    def _listen(self, connection: Connection, run: str) -> bool:
        arrived = connection.receive(0.05)
        for topic, payload in arrived:
            with contextlib.suppress(WireError):
                if supervisor := self._supervisors.get(topic):
                    supervisor.obey(decode(Order, payload, run))
                else:
                    self._tick = decode(Snapshot, payload, run).tick
                    self._progress(max(self._tick, 0))
        return bool(arrived)

    def _check(self, broker: Broker, links: Child) -> None:
        children = [broker.process, links, *(supervisor.child for supervisor in self._supervisors.values())]
        for child in children:
            if child and child.ended() and child not in self._exits_noted:
                if self._clock == "virtual" or self._tick < 0:
                    time.sleep(0.2)  # if the broker has died, everybody does, and it is the one to name
                    first = broker.process if broker.process and broker.process.ended() else child
                    raise Failure(first.exit_reason())
                self._exits_noted.add(child)
                self._verdict.incidents.append(child.exit_reason())
