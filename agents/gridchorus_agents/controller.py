"""What computes an agent's round. It does no I/O of its own, so both transports use it.

This is the tick's path, where a plain loop costs half of what a comprehension does in Python 3.11.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec

from gridchorus_agents._law import Site
from gridchorus_agents.registry import LawError, describe
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.messages import (
    AGENT_LIMIT,
    SETPOINTS,
    Commands,
    Measurement,
    Message,
    Setpoints,
    Values,
    encode,
)
from gridchorus_wire.mistakes import unknown
from gridchorus_wire.patches import patched

_MAPPINGS = (dict, Mapping)

Identity = dict[str, Any]
"""An identity says what a controller runs, for the summary. Its `kind` decides its other keys."""


@dataclass(frozen=True, kw_only=True)
class History:
    """What a law is taken to have gone through before tick 0, under `start: steady`."""

    ticks_ahead: int = 0
    seconds_ahead: float = 0.0
    """The law's clock is this far ahead of the run's."""
    ticks: int = 0
    """This many ticks are played before tick 0, so that the law knows its neighbours."""
    heard: dict[str, tuple[int, list[Values]]] = field(default_factory=dict)
    """Each neighbour has its delay in ticks here, and what it says in each tick of a cycle."""


@dataclass(frozen=True, kw_only=True)
class AgentConfig:
    """All that one agent is given."""

    site: Site
    window: float
    law: str
    settings: dict[str, Any]
    clock: AgentClock | None = None
    """An agent that does not run on every tick has a clock, and `site.period` is then its own."""
    past: History | None = None
    commands: tuple[str, ...] = SETPOINTS
    """The agent's device takes these commands."""
    timeout: float = 8.0
    """This is the scenario's timeout, in seconds of real time."""
    log: str = ""
    """What a program writes to standard error goes to this file, or else to the agent's own."""


class Breach(Exception):
    """A controller did something that it may not. The text is all that the user needs."""


class Controller(ABC):
    """Keeps a controller's clock, epoch and settings, and holds it to what it declared.

    A kind of controller is a subclass with the abstract methods. Any exception in those becomes a
    LawError that names the tick.
    """

    def __init__(self, config: AgentConfig, title: str, fields: Collection[str]) -> None:
        self.config, self._title, self._fields = config, title, frozenset(fields)
        self._clock, self._history = config.clock, config.past
        self.every = config.clock.every if config.clock else 1
        """Each of the controller's ticks is this many of the run's."""
        self.settings = config.settings
        self._changes: dict[str, Any] | None = None
        self._takes_setpoints = config.commands == SETPOINTS
        self._few = AGENT_LIMIT // (400 + sum(4 * len(name) + 12 for name in self._fields)) - 1
        """With fewer neighbours than this, no outbox can be too large for the wire."""
        self._epoch: int | None = None

    @abstractmethod
    def identity(self) -> Identity:
        """Says what the controller runs."""

    def open(self) -> None:  # noqa: B027 (optional)
        """Gets ready before tick 0, for a run that will never be copied. Calling it is optional."""

    def close(self) -> None:  # noqa: B027 (optional)
        """Ends any process that the controller has. It can still be copied, and unless opened, go on."""

    @abstractmethod
    def _start(self, first: Measurement) -> None:
        """Begins with no memory, under `self.settings`. `first` is on the run's clock."""

    @abstractmethod
    def _retune(self) -> None:
        """Takes up `self.settings`, which have changed, and keeps its state."""

    @abstractmethod
    def _tell(self, now: Measurement) -> tuple[Mapping[str, float], Mapping[str, Mapping[str, float]]]:
        """Returns the values for every neighbour, and those for single ones."""

    @abstractmethod
    def _act(self, now: Measurement, inbox: Sequence[Message]) -> tuple[object, Values]:
        """Returns the commands, which are then checked, and the values for the trace."""

    def tell(
        self, now: Measurement, epoch: int, changes: dict[str, Any] | None = None
    ) -> tuple[Values, dict[str, Values]]:
        """Opens a round. `changes` has all that `set_control` events have changed of the settings."""
        if epoch != self._epoch or changes != self._changes:
            self._follow(now, epoch, changes)
        if self._clock or self._history:
            self._tick, now = now.tick, self.as_seen(now)
        self._now = now
        try:
            told, told_each = self._tell(now)
            common, each = self._declared(told), {}
            for name, own in told_each.items():
                each[str(name)] = self._declared(own)
            if len(each) >= self._few and (size := len(encode((common, each)))) > AGENT_LIMIT - 100:
                raise Breach(f"it sent {size} bytes, where the limit is {AGENT_LIMIT}")
            return common, each
        except (Exception, SystemExit) as error:
            raise self._blame(error) from error

    def act(self, inbox: Sequence[Message]) -> tuple[Commands, Values]:
        """Closes the round, and returns the commands for the device and the values for the trace."""
        if self._clock or self._history:
            inbox = self._as_heard(inbox)
        try:
            got, records = self._act(self._now, inbox)
            for name, number in records.items():
                if number - number:  # NaN unless it is finite
                    raise _not_finite(name, number)
            if not self._takes_setpoints:
                return self._commands(got), records
            if not isinstance(got, Setpoints):
                raise Breach(f"act returned {type(got).__name__}, not Setpoints")
            # Plain floats, as they would come off the wire, so that both transports give the same bits.
            omega, v, p, q = float(got.omega), float(got.v), float(got.p), float(got.q)
            if not math.isfinite(omega + v + p + q):
                raise Breach(f"act returned NaN or infinity: {got}")
            return Setpoints(omega=omega, v=v, p=p, q=q), records
        except (Exception, SystemExit) as error:
            raise self._blame(error) from error

    def as_seen(self, now: Measurement) -> Measurement:
        """Returns the measurement on the controller's clock, which counts ticks in its own periods."""
        tick, time = now.tick // self.every, now.time
        if history := self._history:
            tick, time = tick + history.ticks_ahead, time + history.seconds_ahead
        return msgspec.structs.replace(now, tick=tick, time=time)

    def _as_heard(self, inbox: Sequence[Message]) -> Sequence[Message]:
        """Returns the inbox on the controller's clock, with any messages from before tick 0."""
        history = self._history
        if history and history.heard:
            inbox = self._with_earlier(history, inbox)
        if clock := self._clock:
            # Fractions keep both the order of messages and their age.
            inbox = [msgspec.structs.replace(m, tick=(m.tick - clock.phase) / clock.every) for m in inbox]
        if history and history.ticks_ahead:
            inbox = [Message(m.sender, m.tick + history.ticks_ahead, m.values) for m in inbox]
        return inbox

    def _follow(self, now: Measurement, epoch: int, changes: dict[str, Any] | None) -> None:
        change = self._retune if epoch == self._epoch else lambda: self._start(now)
        self._epoch, self._changes, self._now = epoch, changes, self.as_seen(now)
        self.settings = patched(self.config.settings, changes or {})
        try:
            change()
        except (Exception, SystemExit) as error:
            raise self._blame(error) from error

    def _with_earlier(self, history: History, inbox: Sequence[Message]) -> Sequence[Message]:
        """Adds what was sent before tick 0 and arrives now."""
        every = self.every
        earlier = [
            Message(sender, sent, values.copy())
            for sender, (rounds, said) in history.heard.items()
            for sent in range(self._tick - rounds - every + 1, min(self._tick - rounds + 1, 0))
            if (values := said[sent % len(said)])
        ]
        if earlier:
            return sorted([*earlier, *inbox], key=lambda message: (message.tick, message.sender))
        if self._tick >= every + max(rounds for rounds, _ in history.heard.values()):
            self._history = replace(history, heard={}) if history.ticks_ahead else None
        return inbox

    def _declared(self, values: Mapping[str, float]) -> Values:
        if not isinstance(values, _MAPPINGS):
            raise Breach(f"tell returned {type(values).__name__}, not a dict of numbers")
        plain, fields = {}, self._fields
        for name, value in values.items():
            if name not in fields:
                extra = ", ".join(sorted(map(repr, values.keys() - fields)))
                raise Breach(f"it sent {extra}, which its `fields` does not declare")
            plain[name] = number = float(value)
            if number - number:  # NaN unless it is finite
                raise _not_finite(name, number)
        return plain

    def _commands(self, got: object) -> Values:
        known, device = self.config.commands, self.config.site.device
        if not isinstance(got, _MAPPINGS):
            wanted = f"a dict with any of {', '.join(known)}" if known else "{}, as it has nothing to command"
            raise Breach(f"act returned {type(got).__name__}, and this agent must return {wanted}")
        commands = {name: float(value) for name, value in got.items()}
        for name, number in commands.items():
            if name not in known:
                cause = unknown(f"command for its {device}" if device else "command", str(name), known)
                raise Breach(f"act returned an {cause}")
            if not math.isfinite(number):
                raise _not_finite(name, number)
        return commands

    def _blame(self, error: BaseException) -> LawError:
        if isinstance(error, LawError):
            return LawError(*error.args)
        cause = str(error) if isinstance(error, Breach) else describe(error)
        return LawError(f"{self._title}, tick {self._now.tick} ({self._now.time:g} s): {cause}")


def _not_finite(name: str, number: float) -> Breach:
    return Breach(f"it produced NaN or infinity: {name} = {number}")
