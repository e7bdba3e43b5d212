"""Sets aside the modes that are neutral by construction.

They are counted from the structure of the laws, not from how near an eigenvalue is to 1. A mode that is
merely slow therefore stays in, however slow it is.
"""

import numpy as np

from gridchorus_plant.solver.matrices import Array

_ROUNDING = 1e-9


def coupled(matrix: Array) -> Array:
    """Marks the states that are in a loop with others, unlike constants and values that nothing reads."""
    links = matrix != 0
    np.fill_diagonal(links, False)
    grows = abs(np.diag(matrix)) > 1 + _ROUNDING
    keep = np.ones(len(matrix), bool)
    while True:
        still: Array = keep & (grows | (links[:, keep].any(axis=1) & links[keep].any(axis=0)))
        if (still == keep).all():
            return still
        keep = still


def conserved(a: Array, b: Array) -> list[int]:
    """Counts how many sums of the states of x⁺ = a x + b y stay constant whatever y is.

    Holding these may make further sums constant, so the counts come in stages.
    """
    counts = []
    rate = a - np.eye(len(a))
    # Rounding errors grow with a row's size, so large rows are scaled down. Small ones are not scaled up.
    sizes = np.maximum(np.linalg.norm(np.hstack([rate, b]), axis=1), 1)
    rate, b = rate / sizes[:, None] * sizes, b / sizes[:, None]
    while len(rate):
        both = np.hstack([rate, b])
        left, values, _ = np.linalg.svd(both, full_matrices=False)
        free = left[:, values > _ROUNDING]
        if free.shape[1] == len(rate):
            break
        counts.append(len(rate) - free.shape[1])
        rate, b = free.T @ rate @ free, free.T @ b
    return counts


def idle_charges(matrix: Array, charges: Array) -> int:
    """Counts the shifts of the marked charges that nothing answers, as when laws read only differences."""

    def nullity(keep: Array) -> int:
        rate = (matrix - np.eye(len(matrix)))[np.ix_(keep, keep)]
        # Each charge's row is scaled up, so that a large battery is not taken for a neutral one.
        sizes = np.linalg.norm(rate, axis=1, keepdims=True)
        rate /= np.where(charges[keep, None], sizes + 1e-300, np.maximum(sizes, 1))
        return int((np.linalg.svd(rate, compute_uv=False) < _ROUNDING).sum())

    return max(nullity(np.ones(len(matrix), bool)) - nullity(~charges), 0) if charges.any() else 0


def without(matrix: Array, counts: list[int]) -> Array:
    """Returns the matrix on the subspace in which the conserved sums are zero."""
    for count in counts:
        free = np.linalg.svd(matrix - np.eye(len(matrix)))[0][:, :-count]
        matrix = free.T @ matrix @ free
    return matrix
