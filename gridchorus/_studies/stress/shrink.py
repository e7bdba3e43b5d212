"""Makes a schedule that breaks an expectation as small as it can be while it still does."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, product

from gridchorus._studies.stress.faults import LIES, ON_AGENTS, Fault, Schedule, rounded
from gridchorus._studies.stress.search import Trials
from gridchorus._studies.tasks import Outcome

_PRECISION = 1.05
"""Lengths and sizes are found to within this factor."""
_MILDEST = 1e-4
"""One pass lowers a fault's size to no less than this part of it."""
_PASSES = 4
_BRIEFEST = 24
_TRIED = 6
"""This many simpler forms of a fault are tried for each kind."""


def shrink(trials: Trials, schedule: Schedule, outcome: Outcome) -> Schedule:
    return _Shrinker(trials, schedule, outcome).run()


class _Shrinker:
    def __init__(self, trials: Trials, schedule: Schedule, outcome: Outcome) -> None:
        self._trials, self._space, self._best = trials, trials.space, schedule
        self._broken = {n for n, row in enumerate(outcome.expectations) if not row.met}

    def run(self) -> Schedule:
        if self._take([(fault,) for fault in islice(self._briefest(), _BRIEFEST)]):
            return self._best
        for _ in range(_PASSES):
            before = self._best
            while len(best := self._best) > 1 and (
                self._take([(fault,) for fault in best])
                or self._take([best[:n] + best[n + 1 :] for n in range(len(best))])
            ):
                pass
            for n in range(len(self._best)):
                while self._take([self._with(n, fault) for fault in self._simpler(self._best[n])]):
                    pass
                self._shorten(n)
                self._soften(n)
            if self._best == before:
                break
        return self._best

    def _briefest(self) -> Iterator[Fault]:
        """Yields the loss of single messages just after a disturbance, which may do as a long fault does."""
        space, latest = self._space, max(fault.start + fault.ticks for fault in self._best)
        changes = sorted(space.changes, key=lambda tick: (tick > latest, -tick))
        for kind, places in (("cut_one_way", space.edges), ("cut_link", space.links)):
            if kind in space.kinds:
                for tick, later, link in product(changes, (2, 1), places[:_TRIED]):
                    yield space.fitted(Fault(kind, link, tick + later, 1))
                return

    def _shorten(self, n: int) -> None:
        fault = self._best[n]
        self._least(n, 1, fault.ticks, math.floor, lambda ticks: replace(fault, ticks=int(ticks)))
        end = fault.start + (ticks := self._best[n].ticks)
        self._least(
            n, 1, ticks, math.floor, lambda ticks: replace(fault, start=end - int(ticks), ticks=int(ticks))
        )

    def _soften(self, n: int) -> None:
        fault = self._best[n]
        if size := abs(fault.size):
            least = rounded(size * _MILDEST)
            self._least(
                n, least, size, rounded, lambda size: replace(fault, size=math.copysign(size, fault.size))
            )

    def _least(
        self, n: int, low: float, high: float, snap: Callable[[float], float], make: Callable[[float], Fault]
    ) -> None:
        """Searches from `high`, which breaks, down to `low`. It tries two values at a time."""
        values = [low, snap(high / _PRECISION)]
        while values := sorted({value for value in values if low <= value < high}):
            taken = self._take(schedules := [self._with(n, make(value)) for value in values])
            index = schedules.index(self._best) if taken else len(values)
            high = values[index] if taken else high
            low = values[index - 1] if index else low
            thirds = (snap(low * (high / low) ** part) for part in (1 / 3, 2 / 3))
            values = [value for value in thirds if value > low and high > low * _PRECISION]

    def _simpler(self, fault: Fault) -> Iterator[Fault]:
        """Yields faults of the allowed kinds that do a part of what this one does, the mildest first."""
        space, where = self._space, set(fault.where)

        def touched(edge: tuple[str, str]) -> bool:
            if fault.kind in ("partition", *ON_AGENTS):
                return len(where.intersection(edge)) == 1
            return edge == fault.where if fault.kind == "cut_one_way" else not where or where == set(edge)

        if fault.kind in (*LIES, "cut_one_way"):
            return
        # Loss and jamming pass some messages, so only the shortest cut is milder than they are.
        whole = fault.kind in ("partition", "cut_link", *ON_AGENTS)
        ticks = fault.ticks if whole else 1
        for kind, places in (("cut_one_way", space.edges), ("cut_link", space.links)):
            if kind in space.kinds and kind != fault.kind:
                yield from (
                    Fault(kind, edge, fault.start, ticks) for edge in [*filter(touched, places)][:_TRIED]
                )
        if fault.kind == "partition" and len(where) > 1:
            for name in fault.where[:_TRIED]:
                yield replace(fault, where=tuple(other for other in fault.where if other != name))
        elif not where:
            yield from (replace(fault, where=link) for link in space.links[:_TRIED])

    def _with(self, n: int, fault: Fault) -> Schedule:
        return (*self._best[:n], fault, *self._best[n + 1 :])

    def _take(self, schedules: Sequence[Schedule]) -> bool:
        """Keeps the first of these that misses one of the expectations that the original missed."""
        for first in range(0, len(schedules), 2):
            pair = schedules[first : first + 2]
            for schedule, outcome in zip(pair, self._trials.outcomes(pair), strict=True):
                missed = {n for n, row in enumerate(outcome.expectations) if not row.met}
                if missed & self._broken or not (self._broken or outcome.passed):
                    self._best = schedule
                    return True
        return False
