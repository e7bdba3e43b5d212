"""Turns linear equations with algebraic rows into a state-space model, keeping the states that are free."""

from typing import NamedTuple

import numpy as np

from gridchorus_plant.solver.matrices import Array

_CANCELLED = 1e-11
"""A sum that is this much smaller than its terms is zero, but for rounding."""


class Eliminated(NamedTuple):
    """The variables that are still states, and [A B] and [C D] of dx/dt = A x + B u and y = C x + D u."""

    kept: Array
    rates: Array
    outputs: Array


def eliminate(mass: Array, rates: Array, outputs: Array) -> Eliminated:
    """Reduces mass · dz/dt = rates · [z, u], in per unit, where a row with no mass is a constraint.

    Such a row either gives an algebraic variable, or ties states together, as Kirchhoff's law does at a bus
    where only inductors meet. One of those states then goes, and the rate of the tie is a new row.
    """
    size, is_state = len(mass), mass != 0
    rows = np.vstack([rates / np.where(is_state, mass, 1)[:, None], outputs])
    algebraic, queue = ~is_state, np.flatnonzero(~is_state).tolist()
    for row in queue:
        own = rows[row].copy()
        rows[row], used = 0, np.flatnonzero(own[:size])
        if len(unknown := used[algebraic[used]]):
            pivot = unknown[abs(own[unknown]).argmax()]
        elif len(used):
            terms = own[used, None] * rows[used]
            # The state with the least inductance goes, so that a very short line leaves no large numbers.
            weights = abs(terms).max(axis=1) + 1e-300
            pivot = used[(weights * (abs(own[used]) > 0.1 * abs(own[used]).max())).argmax()]
            rows[pivot], is_state[pivot] = _sum(terms.sum(axis=0), abs(terms).max(axis=0)), False
            queue.append(pivot)
        else:
            continue
        readers, columns = np.flatnonzero(rows[:, pivot]), np.flatnonzero(own)
        block = np.ix_(readers, columns)
        before = rows[block]
        rows[block] = _sum(before - np.outer(rows[readers, pivot] / own[pivot], own[columns]), abs(before))
    kept = np.flatnonzero(is_state)
    rows = rows[:, np.r_[kept, size : rows.shape[1]]]
    return Eliminated(kept, rows[kept], rows[size:])


def _sum(total: Array, terms: Array) -> Array:
    return np.where(abs(total) > _CANCELLED * terms, total, 0)
