"""Says when the integration step is what made a run swing, trip or diverge, and names a step that does not.

The plant counts the time in which its step was too long to follow the grid. Only a run whose step is
suspected is repeated with other steps, so an ordinary run pays nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from gridchorus._errors import InputError
from gridchorus._results.store import Store
from gridchorus._results.table import Floats
from gridchorus._running.plan import check_start
from gridchorus._scenario import Spec, limits
from gridchorus_agents.external.settings import ExternalSettings
from gridchorus_plant.solver.per_unit import SLIP
from gridchorus_wire.notes import Note

_SUSTAINED = 0.2
"""The step is suspected if it was too long for this many seconds, or at all before a trip or divergence."""
_RINGING = 40
"""It is also suspected if a trip comes within this many steps of switching, whose peak the step distorts."""
_MISLEADING = 0.01
"""A voltage or power that is off by this much, per unit, is worth a note even where nothing swings."""
_JOLTS = (1e-3, 1e-2, 1e-1)
_FEW = 10
"""A run swings if it has twice as many jolts of one of these sizes as the reference, and this many more."""
_LASTING = 40
"""Jolts that go on for this many ticks are a swing of the reference itself, and no passing transient."""
_STEPS = (5e-3, 1e-3, 250e-6, 50e-6, 10e-6)
"""These fixed steps are tried, of those that are at most half of the run's."""


class _Course(NamedTuple):
    """How a run went."""

    completed: bool
    unresolved: float
    trips: int
    jolts: list[int]
    """At this many ticks, a voltage or frequency bent by more than each of `_JOLTS`, per unit."""
    longest: list[int]
    """Jolts of each size went on for at most this many ticks, with pauses of less than `_FEW`."""
    values: Floats
    """Each tick has its voltages and active powers here, per unit."""

    def worse_than(self, reference: "_Course") -> str:
        """Says what this run does that the reference does not."""
        if not reference.completed:
            return ""
        if not self.completed:
            return "diverge"
        sizes = zip(self.jolts, reference.jolts, reference.longest, strict=True)
        if calm := [longest < _LASTING for own, other, longest in sizes if own >= 2 * other + _FEW]:
            return "swing" if calm[-1] else "swing more than it should"
        return "trip" * (self.trips > reference.trips)

    def far_from(self, reference: "_Course") -> float:
        """Returns the largest difference, if the step was too long for a while and that matters."""
        if not (self.completed and reference.completed and self.unresolved >= _SUSTAINED):
            return 0.0
        off = float(abs(self.values - reference.values).max())
        return off if off > _MISLEADING else 0.0

    def agrees_with(self, reference: "_Course") -> bool:
        return not (self.worse_than(reference) or reference.worse_than(self) or self.far_from(reference))


def review_step(run: Store, scenario: Callable[[], Spec] | None) -> None:
    """Adds a note if the step was too long. `scenario` is None if the run cannot be repeated from one."""
    summary, period = run.summary, run.setup.communication.period
    unresolved = _unresolved(run)
    step = run.setup.grid.shortest_step(period)
    too_long = f"{_written(step)}, was too long to follow the grid for {unresolved:g} s"
    if run.setup.grid.step == "auto":
        if unresolved >= period and summary.completed:
            text = f"even the shortest automatic step, {too_long}; check those ticks with grid.step: 1 us"
            _note(run, "step too long", text)
        return
    suspected = unresolved >= _SUSTAINED or bool(unresolved and (run.status == "diverged" or _trips(run)))
    if (suspected or _tripped_by_ringing(run, step)) and (spec := _repeatable(run, scenario)):
        _repeat(run, spec, step)
    elif suspected:
        text = f"the step, {too_long}, which can make a run swing or diverge; compare with grid.step: auto"
        _note(run, "step too long", text)


def _tripped_by_ringing(run: Store, step: float) -> bool:
    pairs = pairwise(run.summary.events)
    return any(one["do"] == "tripped" and one["at"] - before["at"] < _RINGING * step for before, one in pairs)


def _repeatable(run: Store, scenario: Callable[[], Spec] | None) -> Spec | None:
    if not scenario or run.summary.clock != "virtual" or run.status not in ("completed", "diverged"):
        return None
    try:
        check_start(spec := scenario())
    except InputError:
        return None
    # A program may drive real equipment, so it is never started again unasked.
    settings = (agent.control.settings for agent in spec.all_agents.values())
    return None if any(isinstance(one, ExternalSettings) for one in settings) else spec


def _repeat(run: Store, spec: Spec, step: float) -> None:
    own, reference, subject = _course(run), _course_with(spec, "auto"), f"the step of {_written(step)}"
    if what := own.worse_than(reference):
        kind, text = "caused by the step", f"{subject} makes this run {what}, for numerical reasons"
    elif what := reference.worse_than(own):
        kind, text = (
            "hidden by the step",
            f"{subject} misleads, since with a shorter one this run would {what}",
        )
    elif off := own.far_from(reference):
        kind, text = "step too long", f"{subject} is too long, and puts a voltage or power off by {off:.0%}"
    else:
        return
    shorter = (one for one in _STEPS if spec.duration / limits.STEPS <= one <= step / 2)
    fixed = next((one for one in shorter if _course_with(spec, one).agrees_with(reference)), None)
    remedy = f"grid.step: {_written(fixed)} is short enough, and so is" if fixed else "use"
    _note(run, kind, f"{text}; {remedy} grid.step: auto")


def _course_with(spec: Spec, step: float | Literal["auto"]) -> _Course:
    from gridchorus._running.stepped import simulate  # numba is slow to import

    return _course(simulate(replace(spec, grid=replace(spec.grid, step=step), record=None)))


def _course(run: Store) -> _Course:
    grid, pieces = run.setup.grid, [np.stack([rows.v, rows.f, rows.p]) for rows in run.rows()]
    v, f, p = np.nan_to_num(np.concatenate(pieces, axis=1)) if pieces else np.zeros((3, 0, 1))
    bends = abs(np.diff(np.hstack([v / grid.voltage, f / (SLIP * grid.frequency)]), 2, axis=0)).max(axis=1)
    ticks = [np.flatnonzero(bends > size) for size in _JOLTS]
    # A source has no rating, and its power is left out.
    ratings = np.nan_to_num([one.rating for one in run.setup.formers.values()], nan=np.inf)
    values = np.hstack([v / grid.voltage, p / ratings])
    return _Course(
        run.summary.completed,
        _unresolved(run),
        _trips(run),
        [*map(len, ticks)],
        [*map(_longest_spell, ticks)],
        values,
    )


def _longest_spell(ticks: Any) -> int:
    spells = np.split(ticks, np.flatnonzero(np.diff(ticks) >= _FEW) + 1)
    return max((int(spell[-1] - spell[0]) for spell in spells if len(spell)), default=0)


def _unresolved(run: Store) -> float:
    return run.summary.integration.unresolved_s if run.summary.integration else 0.0


def _trips(run: Store) -> int:
    return sum(event["do"] == "tripped" for event in run.summary.events)


def _written(step: float) -> str:
    return f"{step * 1e3:.4g} ms" if step >= 0.9995e-3 else f"{step * 1e6:.4g} us"


def _note(run: Store, kind: str, text: str) -> None:
    run.amend(notes=[*run.summary.notes, Note(kind, text)])
