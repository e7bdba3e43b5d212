"""The kind of controller that is a Python law."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import msgspec

from gridchorus_agents._law import Law
from gridchorus_agents.attributes import differences, with_floats
from gridchorus_agents.controller import AgentConfig, Breach, Controller, Identity
from gridchorus_agents.hashes import hashes
from gridchorus_agents.private_code import PrivateCode
from gridchorus_agents.registry import find_law, law_file
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.messages import Measurement, Message, Setpoints, Values


class _NoDevice(msgspec.Struct, frozen=True):
    """A law with no device gets this for a Measurement, so that it cannot read what nobody measured."""

    tick: int
    time: float

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"an agent with no device measures no `{name}`; `now` has only tick and time")


class LawController(Controller):
    def __init__(self, config: AgentConfig) -> None:
        self._kind, self._device = find_law(config.law, for_agents=True), config.site.device
        super().__init__(config, f"law {self._kind.__name__}", self._kind.fields)
        self._records = self._kind.records
        self._identity: Identity = {"kind": "law", "law": config.law}
        if file := law_file(config.law):
            files = hashes({file.name: file})
            self._identity |= {"law": f"{min(files)}:{config.law.rpartition(':')[2]}", "files": files}
        self._code = PrivateCode(self._kind)
        self.process_state = self._code.process_state
        """This is what the law would share with the other agents of its process."""
        self.law: Law
        """Only the analysis may reach for the law."""

    def identity(self) -> Identity:
        return self._identity

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        new, law = copy.copy(self), getattr(self, "law", None)
        memo[id(self._code)], memo[id(law)] = self._code.fork(law)
        vars(new).update(copy.deepcopy(vars(self), memo))
        return new

    def make_law(self, first: Measurement) -> None:
        """Makes the law anew, from a measurement on its own clock."""
        self._now = first
        try:
            if hasattr(self, "law"):
                self._code = PrivateCode(self._kind)
            self.law, self._made_with = self._new_law(self.settings, first), self.settings
        except (Exception, SystemExit) as error:
            raise self._blame(error) from error

    def make_law_on_dead_grid(self, charge: float | None, readings: Mapping[str, float] = {}) -> None:
        self.make_law(self._on_dead_grid(charge, dict(readings)))

    def _start(self, first: Measurement) -> None:
        history, clock = self._history, self._clock or AgentClock()
        if not history or first.tick >= clock.every:
            self.make_law(self.as_seen(first))
            return
        # It is made on a dead grid, as in any run, and then brought to its resting state.
        self.make_law_on_dead_grid(first.charge, first.readings)
        for tick in filter(clock.runs, range(-history.ticks, 0)):
            self.tell(msgspec.structs.replace(first, tick=tick, time=0.0), self._epoch or 0, self._changes)
            self.act(())
        self.law = with_floats(self.law, self.config.site.preset)

    def _retune(self) -> None:
        settings = msgspec.convert(self.settings, self._kind.Settings, str_keys=True)
        if self._kind.retune is Law.retune:
            # A law that has copied a setting into an attribute would go on with the old value, unsaid.
            dead = self._on_dead_grid(self._now.charge, self._now.readings)
            old, new = (self._new_law(one, dead) for one in (self._made_with, self.settings))
            if stale := differences(old, new):
                raise Breach(
                    f"set_control would not reach `{min(stale)}`, which the law takes from its settings "
                    "when it is made; read `self.settings` in each round, or define `retune`"
                )
        self.law.retune(self._code.adopt(settings))

    def _tell(self, now: Measurement) -> tuple[Mapping[str, float], Mapping[str, Mapping[str, float]]]:
        return self.law.tell(now if self._device else _without_device(now)), self.law.tell_each()

    def _act(self, now: Measurement, inbox: Sequence[Message]) -> tuple[object, Values]:
        law, records = self.law, {}
        got = law.act(now if self._device else _without_device(now), inbox)
        for name in self._records:
            records[name] = float(getattr(law, name))
        return got, records

    def _new_law(self, settings: dict[str, Any], first: Measurement) -> Law:
        site = replace(self.config.site, preset={}) if first.tick else self.config.site
        typed = self._code.adopt(msgspec.convert(settings, self._kind.Settings, str_keys=True))
        law: Law = self._code.law(typed, site, first if self._device else _without_device(first))
        return law

    def _on_dead_grid(self, charge: float | None, readings: Values) -> Measurement:
        omega = self.config.site.omega
        return Measurement(0, 0.0, omega, 0.0, 0.0, 0.0, False, Setpoints(omega=omega), charge, readings)


def _without_device(now: Measurement) -> Any:
    return _NoDevice(now.tick, now.time)
