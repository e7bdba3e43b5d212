"""The only place where the analysis reaches into a law: its declarations, and copies of its object."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import msgspec

from gridchorus._analysis.errors import NotSmooth
from gridchorus._errors import InputError
from gridchorus._scenario.model import Control, Spec
from gridchorus_agents import Law, Site
from gridchorus_agents.attributes import floats, with_floats
from gridchorus_agents.controller import AgentConfig, Controller, History
from gridchorus_agents.law_controller import LawController
from gridchorus_agents.registry import find_law, later_member
from gridchorus_wire.messages import Commands, Measurement, Message, Setpoints, Values
from gridchorus_wire.patches import patched
from gridchorus_wire.units import first_tick

_AHEAD = 3600.0
"""A law without `started` is taken to have run for this many seconds before a steady start."""


class Declarations:
    """What the class of one agent's law says about it, after the `changes` of any `set_control` events."""

    def __init__(self, spec: Spec, agent: str, changes: dict[str, Any] | None) -> None:
        control, self.period = spec.all_agents[agent].control, spec.period_of(agent)
        law, settings = find_law(control.law), control.settings
        if changes:
            settings = msgspec.convert(
                patched(msgspec.to_builtins(settings), changes), law.Settings, str_keys=True
            )
        self.title, self.changes = law.__name__, changes
        self.fields, self.two_way = control.declared.fields, control.declared.two_way
        self.states, self.cycle = later_member(law, "state_variables"), law.cycle(settings, self.period)
        self.integrators, self.milestones = law.integrators(settings), list(law.milestones(settings))
        self.has_started = law.started(settings) is not None
        self.has_needs_run = law.needs_run is not Law.needs_run
        self.kind = control.law, self.cycle or repr(settings), self.period
        """Agents of one kind have the same timing, so only one of them needs to be watched for long."""
        ahead = max([_AHEAD, *(2 * time for time in self.milestones)])
        ticks = first_tick(ahead, self.period) if spec.start == "steady" and not self.has_started else 0
        self.head_start = History(ticks_ahead=ticks, seconds_ahead=ticks * self.period)


class LawCopy:
    """An agent's law, apart from any run. Its states are floats named `law.<attribute>`.

    A law that has not begun is made on a dead grid. Any other kind of controller raises NotSmooth.
    """

    def __init__(self, controller: Controller, declared: Declarations, epoch: int, now: Measurement) -> None:
        site = controller.config.site
        if not isinstance(controller, LawController):
            raise NotSmooth(
                f"the controller of {site.name} is not a Python law, and its states cannot be read"
            )
        self._controller, self._declared, self._epoch, self._first = (
            copy.copy(controller),
            declared,
            epoch,
            now,
        )
        self.rating = site.rating
        if not hasattr(controller, "law"):
            self._controller.make_law_on_dead_grid(now.charge, now.readings)
        law = self._controller.law = with_floats(self._controller.law, {})
        if isinstance(declared.states, str) or not all(hasattr(law, name) for name in declared.states or ()):
            raise InputError(
                f"the law {declared.title} has state_variables {declared.states!r}; "
                "give a tuple with the names of attributes that its __init__ sets"
            )

    def states(self) -> Values:
        """Returns the floats in the declared attributes, or in all if the law declares none."""
        law, names = self._controller.law, self._declared.states
        return floats({"law": law if names is None else {name: getattr(law, name) for name in names}})

    def at(self, states: Mapping[str, float]) -> Self:
        """Returns an independent copy that has these states."""
        new = copy.copy(self)
        new._controller = copy.copy(self._controller)
        new._controller.law = with_floats({"law": self._controller.law}, states)["law"]
        return new

    def restarted(self, first: Measurement | None = None) -> Self:
        """Returns a copy whose law is made anew from this measurement, or on a dead grid."""
        controller = (new := self.at({}))._controller
        if first:
            controller.make_law(controller.as_seen(first))
        else:
            controller.make_law_on_dead_grid(self._first.charge, self._first.readings)
        return new

    def play(self, now: Measurement, inbox: list[Message]) -> tuple[Values, dict[str, Values], Values]:
        """Plays one round, and returns the values for all and for single neighbours, and the commands."""
        common, each = self._controller.tell(now, self._epoch, self._declared.changes)
        return common, each, as_values(self._controller.act(inbox)[0])

    def needs_run(self, now: Measurement, has_history: bool) -> str | None:
        return self._controller.law.needs_run(self._controller.as_seen(now), has_history)


def as_values(commands: Commands) -> Values:
    return msgspec.structs.asdict(commands) if isinstance(commands, Setpoints) else commands


def as_started(_: str, control: Control) -> Control:
    """Returns the control with the settings that its law has for `start: steady`."""
    settings = find_law(control.law).started(control.settings)
    return control if settings is None else replace(control, settings=settings)


def stopped(config: AgentConfig, time: float) -> AgentConfig:
    """Returns the configuration of an agent for which no stage starts after `time` on the run's clock."""
    stop = time + (config.past.seconds_ahead if config.past else 0)
    return replace(config, site=_StoppedSite(**vars(config.site), stop=stop))


@dataclass(frozen=True, kw_only=True)
class _StoppedSite(Site):
    stop: float

    def reached(self, time: float, now: Measurement) -> bool:
        return time <= self.stop and (now.time >= self.stop or super().reached(time, now))
