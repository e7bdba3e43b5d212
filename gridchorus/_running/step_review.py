"""Says when the integration step is what made a run swing, trip or diverge, and names a step that does not.

The plant counts the time in which its step was too long to follow the grid. Only a run with such time is
repeated with other steps, so an ordinary run pays nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from gridchorus._errors import InputError
from gridchorus._results.store import Store
from gridchorus._scenario import Spec, limits
from gridchorus_agents.external.settings import ExternalSettings
from gridchorus_plant.solver.per_unit import SLIP
from gridchorus_wire.notes import Note
from gridchorus_wire.participant import Failure

_SUSTAINED = 0.2
"""The step is suspected if it was too long for this many seconds, or at all before a trip or divergence."""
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
    trips: int
    jolts: list[int]
    """At this many ticks, a voltage or frequency bent by more than each of `_JOLTS`, per unit."""
    longest: list[int]
    """Jolts of each size went on for at most this many ticks, with pauses of less than `_FEW`."""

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


def review_step(run: Store, scenario: Callable[[], Spec] | None) -> None:
    """Adds a note if the step was too long. `scenario` is None if the run cannot be repeated from one."""
    summary, period = run.summary, run.setup.communication.period
    unresolved = summary.integration.unresolved_s if summary.integration else 0.0
    step = period / run.setup.grid.steps_in(period)
    too_long = f"{_written(step)}, was too long to follow the grid for {unresolved:g} s"
    if run.setup.grid.step == "auto":
        if unresolved >= period and summary.completed:
            text = f"even the shortest automatic step, {too_long}; check those ticks with grid.step: 1 us"
            _note(run, "step too long", text)
    elif unresolved >= _SUSTAINED or (unresolved and (run.status == "diverged" or _trips(run))):
        try:
            spec = scenario() if scenario and summary.clock == "virtual" else None
            if spec and run.status in ("completed", "diverged") and not _has_programs(spec):
                _repeat(run, spec, step)
                return
        except (InputError, Failure):
            pass
        text = f"the step, {too_long}, which can make a run swing or diverge; compare with grid.step: auto"
        _note(run, "step too long", text)


def _repeat(run: Store, spec: Spec, step: float) -> None:
    own, reference, subject = _course(run), _course_with(spec, "auto"), f"the step of {_written(step)}"
    if what := own.worse_than(reference):
        shorter = (one for one in _STEPS if spec.duration / limits.STEPS <= one <= step / 2)
        fixed = next((one for one in shorter if not _course_with(spec, one).worse_than(reference)), None)
        remedy = f"grid.step: {_written(fixed)} is short enough, and so is" if fixed else "use"
        text = f"{subject} makes this run {what}, for numerical reasons; {remedy} grid.step: auto"
        _note(run, "caused by the step", text)
    elif what := reference.worse_than(own):
        _note(run, "hidden by the step", f"{subject} misleads: with grid.step: auto, this run would {what}")


def _has_programs(spec: Spec) -> bool:
    """A program may drive real equipment, so it is never started again unasked."""
    return any(isinstance(agent.control.settings, ExternalSettings) for agent in spec.all_agents.values())


def _course_with(spec: Spec, step: float | Literal["auto"]) -> _Course:
    from gridchorus._running.stepped import simulate  # numba is slow to import

    return _course(simulate(replace(spec, grid=replace(spec.grid, step=step), record=None)))


def _course(run: Store) -> _Course:
    grid, bends = run.setup.grid, [np.zeros(0)]
    for rows in run.rows():
        values = np.hstack([rows.v / grid.voltage, rows.f / (SLIP * grid.frequency)])
        bends.append(abs(np.diff(np.nan_to_num(values), 2, axis=0)).max(axis=1, initial=0))
    ticks = [np.flatnonzero(np.concatenate(bends) > size) for size in _JOLTS]
    return _Course(run.summary.completed, _trips(run), [*map(len, ticks)], [*map(_longest_spell, ticks)])


def _longest_spell(ticks: Any) -> int:
    spells = np.split(ticks, np.flatnonzero(np.diff(ticks) >= _FEW) + 1)
    return max((int(spell[-1] - spell[0]) for spell in spells if len(spell)), default=0)


def _trips(run: Store) -> int:
    return sum(event["do"] == "tripped" for event in run.summary.events)


def _written(step: float) -> str:
    return f"{step * 1e3:.4g} ms" if step >= 0.9995e-3 else f"{step * 1e6:.4g} us"


def _note(run: Store, kind: str, text: str) -> None:
    run.amend(notes=[*run.summary.notes, Note(kind, text)])
