"""The compiled loop over integration steps, with the check of each step and the protection's timers.

Time is counted in shortest steps. Each *level* is one length of step, with matrices of its own. A run with
a fixed step has one level.
"""

from typing import Any

import numpy as np

from gridchorus_plant.solver.kernel import GAMMA, read_meters, solve_stage
from gridchorus_plant.solver.matrices import Array

TRIP = np.dtype([("place", np.int64), ("sign", float), ("level", float), ("delay", float), ("steps", float)])
"""A stage of protection on the value at `place` in the memory. `steps` counts those beyond the level."""
UNARMED = -1
"""An unarmed stage is armed by its first step within the level or, if it began beyond, after `_ARMING` s."""
_ARMING = 0.1
WATCH = np.dtype([("place", np.int64), ("weight", float), ("bend", float)])
"""A state whose steps are checked. Its bend is how far the latest checked step left a straight line."""
CONTROL = np.dtype([(name, np.int64) for name in ("level", "floor", "ceiling", "taken", "unresolved")])
"""The next step has `level`, within floor and ceiling. `taken` counts the steps. `unresolved` adds up the
time of the calls whose last step was too long, and could not be shortened."""
_REFINE_UP_TO = 10.1e-6
"""Inputs are refined in a run whose shortest step is at most this many seconds."""
_UNCONVERGED = 4.0
"""A step counts as having at least this error if the iteration for a limit did not converge."""
_UNRESOLVED = 5.0
"""With an error above this, a step is too long to follow the grid."""
_HUGE = int(np.float64(1e100).view(np.int64))
_SAFETY = 0.7
"""The step grows if the longer one is expected to have at most this error."""


def advance(
    memory: Array,
    saved: Array,
    groups: Array,
    coefficients: Array,
    factors: Array,
    pivots: Array,
    nodes: Array,
    trips: Array,
    watched: Array,
    sizes: Array,
    controls: Array,
    shortest: float,
    steps: int,
) -> int:
    """Integrates over up to `steps` shortest steps and says how many: it stops when a trip falls due.

    A step above the floor is taken back if its error is above 1, or if anything happens to a stage of
    protection within it. The devices' meters are then up to date, and `nodes` holds the bus voltages.
    """
    control, done, refined = controls[0], 0, shortest <= _REFINE_UP_TO
    fixed = control.floor == control.ceiling
    read_meters(memory, groups, nodes)
    while done < steps:
        level = control.level
        while level > control.floor and sizes[level] > steps - done:
            level -= 1
        size, converged = sizes[level], True
        last = done + size >= steps
        checked = last or not fixed  # to spare the time, a fixed step is checked once a call
        for n in range(len(memory) if checked else 0):
            saved[n] = memory[n]
        for stage in range(2):
            matrices = coefficients[level], factors[level], pivots[level]
            converged &= solve_stage(memory, groups, *matrices, nodes, stage, size * shortest, refined)
            if checked and not stage:
                _extrapolate(memory, saved, watched)
        read_meters(memory, groups, nodes)
        control.taken += 1
        if checked:
            error = _largest_bend(memory, watched)
            if last and level == control.floor and error > _UNRESOLVED:
                control.unresolved += steps
            error = error if converged else max(error, _UNCONVERGED)
            if level > control.floor and (error > 1 or _protection_acts(memory, saved, trips, size)):
                for n in range(len(memory)):
                    memory[n] = saved[n]
                control.level = level - 1
                while control.level > control.floor and error * (sizes[control.level] / size) ** 2 > 1:
                    control.level -= 1
                continue
            if level == control.level < control.ceiling and error * (sizes[level + 1] / size) ** 2 < _SAFETY:
                control.level += 1
        done += size
        if _protect(memory, trips, size, shortest):
            break
    return done


def _extrapolate(memory: Array, saved: Array, watched: Array) -> None:
    """Notes in each `bend` where the line through the step's start and its first stage ends."""
    for n in range(len(watched)):
        start = saved[watched[n].place]
        watched[n].bend = start + (memory[watched[n].place] - start) * (1 / GAMMA)


def _largest_bend(memory: Array, watched: Array) -> float:
    """Works out the bends. A smooth state bends by 0.2 h² times its second derivative, and one whose whole
    transient lies within the step by 2.4 times its jump. So a transient cannot be stepped over unseen.
    """
    # Sizes are compared by their bits, in which NaN is the largest: compiled comparisons ignore NaN.
    largest: Any = 0
    for n in range(len(watched)):
        one = watched[n]
        one.bend = (memory[one.place] - one.bend) * one.weight
        largest = max(largest, np.float64(one.bend).view(np.int64) & 0x7FFF_FFFF_FFFF_FFFF)
    return float(np.int64(min(largest, _HUGE)).view(np.float64))


def _protection_acts(memory: Array, saved: Array, trips: Array, size: int) -> bool:
    """Says whether a stage's value crossed its level in this step, or its delay ran out."""
    for n in range(len(trips)):
        stage = trips[n]
        beyond = stage.sign * (memory[stage.place] - stage.level) > 0
        was_beyond = stage.sign * (saved[stage.place] - stage.level) > 0
        if beyond != was_beyond or (beyond and stage.steps >= 0 and stage.steps + size > stage.delay):
            return True
    return False


def _protect(memory: Array, trips: Array, size: int, shortest: float) -> bool:
    """Moves the timers on by a step of this size, and says whether a trip has fallen due."""
    due = False
    for n in range(len(trips)):
        stage = trips[n]
        if stage.sign * (memory[stage.place] - stage.level) <= 0:
            stage.steps = min(stage.steps + size, 0)
        elif stage.steps < 0:
            stage.steps = -_ARMING / shortest
        else:
            stage.steps += size
            due |= stage.steps > stage.delay
    return due
