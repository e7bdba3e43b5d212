"""Finds what a law remembers outside its equations: a flag, a count, or a reading that it took once.

The equations take these from a rehearsal. That is right only if another past would have left the same.
"""

import contextlib
import copy
import math
from collections.abc import Iterator

from msgspec.structs import replace

from gridchorus._analysis.closed_loop import ClosedLoop, Point
from gridchorus._analysis.cycle import alike, play_alone
from gridchorus._analysis.law_tick import LawTick
from gridchorus_agents import Law, Measurement, Message
from gridchorus_agents.attributes import floats, with_floats
from gridchorus_agents.controller import Controller
from gridchorus_agents.registry import LawError
from gridchorus_plant.solver.matrices import Array

_PAST, _REST = 20_000, 1000
"""The most ticks that are played of a past, and of the rest that follows it."""
_BRIEF = 40
"""The same, for a law that declares its cycle."""
_UNKNOWN = 1.001
"""What a law is given as it begins anew is not quite what it has at the point."""


def remembering(loop: ClosedLoop, point: Point) -> Iterator[str]:
    """The CIGs whose laws would not stay at the point, had they come to it by another way."""
    conditions, kinds = loop.laws.conditions, set()
    for name in loop.laws.names:
        law, control = conditions.laws[name], conditions.cigs[name].control
        # A law with `needs_run` answers for its own memory, though not for what it was given on a restart.
        tried = law.needs_run is Law.needs_run
        if not tried and name not in conditions.began:
            continue
        declared = law.cycle(control.settings, conditions.spec.period_of(name))
        # Laws with the same settings watch for the same ticks, so one of them plays them all.
        past = _BRIEF if declared or repr(control) in kinds else _PAST
        kinds.add(repr(control))
        agent = _Agent(loop, point, name)
        for factor in (0, 2) if tried and conditions.has_past else (1,):
            with contextlib.suppress(LawError):  # a past that it cannot bear is not the run's
                if not agent.rests_after(factor, past, _BRIEF if declared else _REST):
                    yield name


def holds_last_message(loop: ClosedLoop, point: Point, tick: LawTick, sender: str) -> bool:
    """Whether two differing last messages still make a difference, long afterwards."""
    inputs, outcomes = loop.laws.gather(tick, point.w, loop.sensors(point)), []
    for factor in (1.001, 1.002):
        controller, measurement, inbox = tick.prepare(inputs)
        moving = _floats_but(loop.constant, loop, tick, controller)
        said = tick.prepare(inputs)[0].tell(measurement, tick.epoch)[0]
        values = {key: factor * (said.get(key) or 1) for key in controller.law.fields}
        play_alone(tick, controller, measurement, [*inbox, Message(sender, measurement.tick, values)], 0)
        # Some laws count the silent ticks, and some read the age of a message.
        for later in (*range(1, 400), *range(10**7, 10**7 + 10)):
            if later % 10 == 0:
                controller.law = with_floats(controller.law, moving)
            outcome = play_alone(tick, controller, measurement, inbox, later)
        outcomes.append(outcome)
    return outcomes[0] != outcomes[1]


def _floats_but(left_out: Array, loop: ClosedLoop, tick: LawTick, controller: Controller) -> dict[str, float]:
    """Those of its law, less the ones whose places in w are marked."""
    index, own = loop.laws.index, floats(controller.law).items()
    return {key: x for key, x in own if not left_out[index[tick.phase, tick.name, f"law.{key}"]]}


class _Agent:
    """One agent alone, with what it measures and hears at the point. Cycle 0 begins at the point's time."""

    def __init__(self, loop: ClosedLoop, point: Point, name: str) -> None:
        laws, sensors = loop.laws, loop.sensors(point)
        self._conditions, self._began = laws.conditions, laws.conditions.began.get(name)
        self._span = laws.cycle * laws.conditions.spec.communication.period
        own = [tick for tick in laws.ticks if tick.name == name and tick.runs]
        self._ticks = [(tick, *tick.prepare(laws.gather(tick, point.w, sensors))) for tick in own]
        _, self._controller, self._now, _ = self._ticks[0]
        self._moving = _floats_but(loop.constant, loop, own[0], self._controller)
        self._timeless = _floats_but(loop.constant | laws.clocks, loop, own[0], self._controller)

    def rests_after(self, factor: float, past: int, rest: int) -> bool:
        """After a past in which its measurements were moved by `factor`. `past` and `rest` are in ticks."""
        controller, count = self._copy(), len(self._ticks)
        before = math.floor((self._conditions.time - (self._began or 0)) / self._span + 1e-6)
        if self._began is not None:
            held, tick = self._now.held, self._now.tick - before * count * controller.every
            held = replace(held, omega=_UNKNOWN * held.omega, v=_UNKNOWN * held.v)
            first = replace(self._moved(self._now, _UNKNOWN), tick=tick, time=self._began, held=held)
            controller.make_law(controller.as_seen(first))
        elif self._conditions.spec.start == "dead":
            controller.make_law_on_dead_grid(self._now.charge)
        # It rests no shorter than the rehearsal was, so that its buffers are as full.
        after = math.ceil(max(rest, self._now.tick) / count)
        for cycle in range(-before, 0, math.ceil(before * count / past) or 1):
            self._play(controller, cycle, factor)
        for cycle in range(after):
            self._play(controller, cycle)
        return alike(self._outcome(controller, after), self._outcome(self._copy(), 0), 1e-8)

    def _copy(self) -> Controller:
        controller = copy.copy(self._controller)
        controller.law = with_floats(controller.law, {})
        return controller

    def _play(self, controller: Controller, cycle: int, factor: float = 1) -> list[list[object]]:
        if cycle % 50 == 0:  # with no grid to answer them, its states might run away
            controller.law = with_floats(controller.law, self._timeless if cycle < 0 else self._moving)
        time, later = max(self._now.time + min(cycle, 0) * self._span, 0), cycle * len(self._ticks)
        return [
            play_alone(tick, controller, replace(self._moved(now, factor), time=time), inbox, later)
            for tick, _, now, inbox in self._ticks
        ]

    def _moved(self, now: Measurement, factor: float) -> Measurement:
        """The voltage by this factor, and the frequency and the powers by as much as a fault might."""
        omega, limited = now.omega * (1 + (factor - 1) / 20), factor > _UNKNOWN
        power = 2 * (factor - 1) * self._controller.law.site.rating
        return replace(now, omega=omega, v=factor * now.v, p=now.p + power, q=now.q + power, limited=limited)

    def _outcome(self, controller: Controller, cycle: int) -> dict[str, float]:
        controller.law = with_floats(controller.law, self._moving)
        results, after = self._play(controller, cycle), floats(controller.law)
        return floats([results, {key: after.get(key) for key in self._moving}])
