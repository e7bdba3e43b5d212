"""The agents and their links: one round of communication, from measurements to setpoints."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from gridchorus_agents.controller import AgentConfig, Identity
from gridchorus_agents.kinds import controller_for
from gridchorus_agents.law_controller import LawController
from gridchorus_agents.process_state import ProcessState
from gridchorus_agents.registry import LawError
from gridchorus_broker.links import Links, LinksConfig
from gridchorus_wire.child import make_room_for
from gridchorus_wire.events import Event
from gridchorus_wire.messages import Commands, Measurement, Message, Values
from gridchorus_wire.participant import Failure


class Agents:
    def __init__(self, configs: Mapping[str, AgentConfig], links: LinksConfig) -> None:
        self.controllers = {name: controller_for(config) for name, config in configs.items()}
        self._shared = ProcessState(
            one.process_state for one in self.controllers.values() if isinstance(one, LawController)
        )
        if self.has_processes:
            with suppress(Failure):  # the program that finds no room will say so
                make_room_for(3 * len(configs))
        self.links = Links(links)
        self.told: dict[str, tuple[Values, dict[str, Values]]] = {}
        """These are the outboxes of the latest round, which the next one overwrites."""
        self.heard: dict[str, list[Message]] = {}
        """These are the inboxes of the latest round."""

    def identities(self) -> dict[str, Identity]:
        return {name: controller.identity() for name, controller in self.controllers.items()}

    @property
    def has_processes(self) -> bool:
        return not all(isinstance(one, LawController) for one in self.controllers.values())

    def open(self) -> None:
        """Gets the controllers ready for a run that will never be copied."""
        for name, controller in self.controllers.items():
            try:
                controller.open()
            except LawError as error:
                raise LawError(f"agent {name}: {error}") from None

    def close(self) -> None:
        for controller in self.controllers.values():
            controller.close()

    def play(
        self,
        tick: int,
        measurements: Mapping[str, Measurement],
        epochs: Mapping[str, int],
        events: Iterable[Event] = (),
        settings: Mapping[str, dict[str, Any]] = {},
    ) -> dict[str, tuple[Commands, Values]]:
        """Returns the commands and records of each agent with a measurement. A LawError names the agent."""
        links, controllers = self.links, self.controllers
        for event in events:
            links.apply(event)
        # Each entry is replaced in place: a whole round's new objects would set off the garbage collector.
        told, replies = self.told, {}
        absent = controllers.keys() - measurements.keys() if len(measurements) < len(controllers) else ()
        for name in absent:
            told.pop(name, None)
        shared = self._shared.readers and self._shared.look()
        try:
            for name, measurement in measurements.items():
                told[name] = common, each = controllers[name].tell(
                    measurement, epochs[name], settings.get(name)
                )
                links.send(name, tick, common, each)
            self.heard = links.collect(tick, absent)
            for name, inbox in self.heard.items():
                replies[name] = controllers[name].act(inbox)
        except LawError as error:
            raise LawError(f"agent {name}: {error}") from error.__cause__
        if shared:
            self._shared.check(shared, tick)
        return replies
