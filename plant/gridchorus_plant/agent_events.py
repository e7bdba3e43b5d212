"""The events that act on an agent."""

import json
from dataclasses import dataclass
from typing import Any, Literal

from gridchorus_plant.state import State
from gridchorus_wire.events import Event
from gridchorus_wire.mistakes import Findings, check_name, unknown
from gridchorus_wire.patches import leaves, patched


@dataclass(frozen=True, kw_only=True)
class AgentEvent(Event):
    """Acts on the agent that either `agent` or `cig` names, which is its `subject`."""

    agent: str | None = None
    cig: str | None = None

    @property
    def subject(self) -> str:
        return self.agent or self.cig or ""

    def check(self, state: State) -> Findings:
        if (self.agent is None) == (self.cig is None):
            yield (), "name one agent, by either `agent` or `cig`"
        elif self.cig is None:
            yield from check_name("agent", self.subject, state.agents, "agent")
        else:
            yield from check_name("CIG", self.subject, state.agents, "cig")


@dataclass(frozen=True, kw_only=True)
class SwitchAgent(AgentEvent):
    do: Literal["kill_agent", "start_agent"]
    leaves_a_mark = True

    def apply(self, state: State) -> None:
        state.alive[self.subject] = self.do == "start_agent"

    def describe(self) -> str:
        return f"agent {self.subject} {'started' if self.do == 'start_agent' else 'killed'}"


@dataclass(frozen=True, kw_only=True)
class PauseAgent(AgentEvent):
    """A paused agent plays no round and hears nothing, but keeps its memory."""

    do: Literal["pause_agent", "resume_agent"]

    def apply(self, state: State) -> None:
        others = state.paused - {self.subject}
        state.paused = others | {self.subject} if self.do == "pause_agent" else others

    def describe(self) -> str:
        return f"agent {self.subject} {'paused' if self.do == 'pause_agent' else 'resumed'}"


@dataclass(frozen=True, kw_only=True)
class SetControl(AgentEvent):
    """Changes some settings of an agent's controller, which keeps its state."""

    do: Literal["set_control"]
    settings: dict[str, Any]

    def check(self, state: State) -> Findings:
        yield from super().check(state)
        if not any(leaves(self.settings)):
            yield ("settings",), "this sets nothing; give a key of the agent's `control`"

    def check_live(self, settings: dict[str, Any]) -> None:
        """Raises ValueError unless each new value takes the place of one of its type in `settings`."""
        if not settings:
            raise ValueError(f"the settings of {self.subject} can be changed only by the scenario's events")
        kinds = {key: type(value) for key, value in leaves(settings)}
        for key, value in leaves(self.settings):
            if key not in kinds:
                raise ValueError(unknown("setting", key, kinds))
            if type(value) is not kinds[key] and (type(value), kinds[key]) != (int, float):
                raise ValueError(f"{key} cannot be {value!r}")

    def apply(self, state: State) -> None:
        changes = patched(state.settings.get(self.subject, {}), self.settings)
        state.settings = {**state.settings, self.subject: changes}

    def describe(self) -> str:
        values = (f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in leaves(self.settings))
        return f"agent {self.subject} set to {', '.join(values)}"
