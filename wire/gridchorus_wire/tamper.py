"""The events that begin and end false data, in what one sender says or in a sensor's reading."""

from dataclasses import dataclass
from typing import Any, Literal

from gridchorus_wire.events import listed
from gridchorus_wire.lies import Lie, Targeted
from gridchorus_wire.link_events import HasGraph
from gridchorus_wire.mistakes import Findings, below, check_name, unknown

_FORMATS = {
    "replay": ("replayed from {:g} s before", 1),
    "scale": ("times {:g}", 1),
    "add": ("{:+g}", 1),
    "ramp": ("{:+g} a second", 1),
    "sine": ("a sine of {:g}", 1),
    "frequency": ("at {:g} Hz", 1),
    "noise": ("noise of {:g}", 1),
}


def _check_target(event: Targeted, state: HasGraph) -> Findings:
    if sum(part is not None for part in event.target) > 1:
        yield (), "give only one of sender, link and sensor"
    elif event.link:
        yield from below(("link",), state.graph.check_link(event.link, one_way=True))
    for key, name in (("sender", event.sender), ("sensor", event.sensor)):
        if name is not None:
            yield from check_name("agent", name, state.graph.names, key)


def _period_of(agent: str | None, state: Any) -> float:
    """Returns the time between the rounds of a CIG's agent, or else between ticks."""
    clock = getattr(state.cigs.get(agent), "clock", None)
    return float(state.communication.period * (clock.every if clock else 1))


def _where(event: Targeted) -> str:
    if event.link:
        return f"on link {' → '.join(event.link)}"
    return f"from {event.sender}" if event.sender else f"at the sensor of {event.sensor}"


@dataclass(frozen=True, kw_only=True)
class Tamper(Lie):
    do: Literal["tamper"]

    def check(self, state: Any) -> Findings:
        source = self.sensor or self.sender or (self.link and self.link[0])
        if wrong := list(_check_target(self, state)):
            yield from wrong
        elif not source:
            yield (), "say where: give sender, link or sensor"
        elif self.field not in (known := state.sensors(source) if self.sensor else state.fields(source)):
            yield (
                ("field",),
                unknown("reading" if self.sensor else f"field of {source}'s law", self.field, known),
            )
        if (self.sine is None) != (self.frequency is None):
            yield (), "a sinusoid needs both `sine`, its amplitude, and `frequency`"
        elif self.frequency and self.frequency >= (highest := 0.5 / _period_of(source, state)) * (1 - 1e-9):
            yield ("frequency",), f"the agent's rounds cannot carry this sinusoid; stay below {highest:g} Hz"
        elif not (self.freeze or listed(self, _FORMATS)):
            yield (), "this changes nothing; give add, scale, ramp, sine, noise, freeze or replay"
        elif self.freeze and self.replay:
            yield (), "freeze and replay cannot both be given; leave one out"
        elif self.replay and self.replay > self.at + 1e-9:
            yield (
                ("replay",),
                f"the run had not begun {self.replay:g} s earlier; shorten it, or make `at` later",
            )

    def apply(self, state: HasGraph) -> None:
        state.graph.lies += (self,)

    def describe(self) -> str:
        changes = ", ".join(["frozen"] * self.freeze + listed(self, _FORMATS)).replace(", at ", " at ")
        return f"false {self.field} {_where(self)}: {changes}"


@dataclass(frozen=True, kw_only=True)
class StopTamper(Targeted):
    """Ends the lies with this sender, link or sensor; or, with none given, all."""

    do: Literal["stop_tamper"]
    field: str | None = None

    def check(self, state: HasGraph) -> Findings:
        if wrong := list(_check_target(self, state)):
            yield from wrong
        elif not any(map(self._stops, state.graph.lies)):
            yield (), "no such tamper is in force then; give its own sender, link or sensor, and field"

    def apply(self, state: HasGraph) -> None:
        state.graph.lies = tuple(lie for lie in state.graph.lies if not self._stops(lie))

    def describe(self) -> str:
        return f"true {self.field or 'values'} {_where(self) if any(self.target) else 'everywhere'} again"

    def _stops(self, lie: Lie) -> bool:
        return self.field in (None, lie.field) and (not any(self.target) or self.target == lie.target)
