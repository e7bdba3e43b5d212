"""What a lie is, and how lies change a stream of values."""

import math
from collections import deque
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated

from gridchorus_wire.draws import uniform
from gridchorus_wire.events import Event
from gridchorus_wire.messages import Values
from gridchorus_wire.units import Gain, Period, Quantity, first_tick

_Signed = Annotated[float, Quantity(minimum=-math.inf)]


@dataclass(frozen=True, kw_only=True)
class Targeted(Event):
    """An event that concerns all links of a `sender`, one direction of a `link`, or an agent's `sensor`."""

    sender: str | None = None
    link: tuple[str, str] | None = None
    sensor: str | None = None

    @property
    def on_links(self) -> bool:
        return True

    @property
    def target(self) -> tuple[str | None, tuple[str, str] | None, str | None]:
        return self.sender, self.link, self.sensor


@dataclass(frozen=True, kw_only=True)
class Lie(Targeted):
    """The value becomes scale · x + add + ramp · t + sine · sin(2π · frequency · t) + noise.

    Here x is the true, frozen or replayed value, and t the time since the lie began.
    """

    field: str
    add: _Signed | None = None
    scale: _Signed | None = None
    ramp: _Signed | None = None
    """The false value grows by this much a second."""
    sine: _Signed | None = None
    """This is the amplitude of a sinusoid, which needs a `frequency`."""
    frequency: Annotated[float, Quantity("Hz", positive=True)] | None = None
    noise: Gain | None = None
    """The noise is normal, with this standard deviation."""
    freeze: bool = False
    replay: Period | None = None

    def affects(self, edge: tuple[str, str]) -> bool:
        return edge == self.link or edge[0] == self.sender


def replayed(events: Iterable[object]) -> dict[str, float]:
    """Returns, for each field that some event replays, the seconds of it that have to be remembered."""
    lies = sorted((e.replay, e.field) for e in events if isinstance(e, Lie) and e.replay)
    return {field: seconds for seconds, field in lies}


class Falsifier:
    """Applies lies to one stream of values: one direction of a link, or one agent's sensors."""

    def __init__(self, seed: int, period: float, remembered: Mapping[str, float]) -> None:
        self._seed, self._period = seed, period
        self._depths = {field: first_tick(seconds, period) for field, seconds in remembered.items()}
        self._history: dict[str, deque[tuple[int, float]]] = {field: deque() for field in remembered}
        self._frozen: dict[Lie, float] = {}

    def falsify(self, values: Values, lies: Collection[Lie], tick: int) -> Values:
        for field in self._history.keys() & values.keys():
            history = self._history[field]
            history.append((tick, values[field]))
            while len(history) > 1 and history[1][0] <= tick - self._depths[field]:
                history.popleft()
        values = dict(values)
        for lie in lies:
            if lie.field in values:
                values[lie.field] = self._false_value(lie, values[lie.field], tick)
        return values

    def _false_value(self, lie: Lie, value: float, tick: int) -> float:
        if lie.freeze:
            value = self._frozen.setdefault(lie, value)
        elif lie.replay:
            history, then = self._history[lie.field], tick - first_tick(lie.replay, self._period)
            value = history[0][1]
            for when, said in history:
                if when > then:
                    break
                value = said
        elapsed = (tick - first_tick(lie.at, self._period)) * self._period
        value = value * (1 if lie.scale is None else lie.scale) + (lie.add or 0) + (lie.ramp or 0) * elapsed
        if lie.sine and lie.frequency:
            value += lie.sine * math.sin(math.tau * lie.frequency * elapsed)
        if lie.noise:
            share = uniform("noise", self._seed, lie.target, lie.field, lie.noise, tick)
            value += NormalDist(0, lie.noise).inv_cdf(share)
        return value
