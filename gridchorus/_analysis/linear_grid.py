"""The grid alone, linearised in continuous time, so that no integration step has a say."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from gridchorus._analysis.conditions import NoModel
from gridchorus._analysis.elimination import eliminate
from gridchorus._analysis.grid_equations import GridEquations, solver
from gridchorus_plant.solver.matrices import Array

EXACT_UP_TO = 1500
"""Variables of the network. A larger one is reduced."""
_SHIFTS = (3.0, 100.0, 1000.0, 10_000.0)
"""1/s. A reduced network answers like the whole one at these rates, and so between them."""
_VECTORS = 700
_FASTEST = 1e6
"""1/s. In a reduced network, faster modes are taken to have settled."""
_CHECKED = (0.5 + 1j, 5 + 40j, 30 + 300j, 300 + 4000j)
_ACCURACY = 1e-3


class LinearGrid(NamedTuple):
    """dx/dt = a x + b u, and the agents measure c x + d u, for setpoints u. All of it is per unit."""

    a: Array
    b: Array
    c: Array
    d: Array
    states: list[str]
    scale: Array
    basis: Array | None = None
    """Of a reduced model: each state as a combination of the devices' own, which are named in `parts`."""
    parts: tuple[str, ...] = ()


def linearise(grid: GridEquations, z: Array, held: Array) -> LinearGrid:
    """Raises NoModel."""
    jacobian, size = grid.jacobian(z, held), grid.size
    columns = sparse.diags_array(np.concatenate([grid.scale, grid.signal_scale]))
    rates = sparse.csr_array(jacobian.rates @ columns)
    sensors = sparse.csr_array(sparse.diags_array(1 / grid.signal_scale) @ jacobian.sensors @ columns)
    mass = jacobian.mass * grid.scale

    def solve_at(s: complex) -> Any:
        return solver(s * sparse.diags_array(mass) - rates[:, :size], np.ones(size))

    inputs = rates[:, size:].toarray()
    if size - grid.of_cig.sum() <= EXACT_UP_TO:
        kept, ab, cd = eliminate(mass, rates.toarray(), sensors.toarray())
        (a, b), (c, d) = np.hsplit(ab, [len(kept)]), np.hsplit(cd, [len(kept)])
        model = LinearGrid(a, b, c, d, [grid.labels[n] for n in kept], grid.scale[kept])
    else:
        model = _reduced(grid, mass, solve_at, inputs, sensors)

    # The model has to answer as the equations do.
    probes = np.random.default_rng(0).normal(size=(len(held), 2))
    for s in _CHECKED:
        expected = sensors @ np.vstack([solve_at(s)(inputs @ probes), probes])
        found = (
            model.c @ np.linalg.solve(s * np.eye(len(model.a)) - model.a, model.b @ probes) + model.d @ probes
        )
        if not abs(found - expected).max() < _ACCURACY * abs(expected).max():
            raise NoModel(
                "the network cannot be reduced accurately; merge buses that are close together"
                if model.parts
                else grid.too_unequal()
            )
    return model


def _reduced(grid: GridEquations, mass: Array, solve_at: Any, inputs: Array, sensors: Any) -> LinearGrid:
    """Projects the network onto what the CIGs can excite in it (a rational Krylov space).

    With K = (σ M − A)⁻¹ M, the equations are K (dz/dt − σ z) + z = (σ M − A)⁻¹ B u, which has no algebraic
    rows. States are weighted by their energy, so that a passive network stays passive.
    """
    live, shift = np.flatnonzero(mass), _SHIFTS[2]
    stored = (mass * grid.scale)[live]
    own, circuit = grid.of_cig[live], (mass != grid.scale)[live]
    weight = np.sqrt(np.where(circuit, stored, np.median(stored[circuit & own])))[:, None]

    def apply(solve: Any, vectors: Array) -> Array:
        whole = np.zeros((len(mass), vectors.shape[1]), vectors.dtype)
        whole[live] = mass[live, None] * vectors / weight
        result: Array = solve(whole)[live] * weight
        return result

    def extended(basis: Array, block: Array) -> Array:
        block = block / np.maximum(np.linalg.norm(block, axis=0), 1e-300)
        for least in (1e-8, 0.5):
            left, values, _ = np.linalg.svd(block - basis @ (basis.T @ block), full_matrices=False)
            block = left[:, values > least]
        return np.hstack([basis, block])

    basis = np.zeros((len(live), own.sum()))
    basis[own] = np.eye(own.sum())
    # Random vectors stand for what no CIG excites, such as two generators that swing against each other.
    start = np.hstack([basis, np.random.default_rng(0).normal(size=(len(live), 4))])
    for solve in map(solve_at, _SHIFTS):
        block, goal = start, basis.shape[1] + _VECTORS / len(_SHIFTS)
        for depth in range(50):
            before, basis = basis.shape[1], extended(basis, apply(solve, block) * ~own[:, None])
            block = basis[:, before:]
            if not block.size or (depth and basis.shape[1] > goal):
                break

    solve = solve_at(shift)
    for _ in range(6):
        moved = apply(solve, basis)
        values, vectors = linalg.eig(projected := basis.T @ moved)
        growing = (abs(values) > 1 / _FASTEST) & (abs(values) ** 2 * shift > values.real) & (values.imag >= 0)
        values, vectors = values[growing], vectors[:, growing]
        # The projection can make up a growing mode, which more vectors take away.
        doubtful = np.linalg.norm(moved @ vectors - basis @ vectors * values, axis=0) > 1e-4 * abs(values)
        if not doubtful.any():
            break
        better = [
            apply(solve_at(shift - 1 / values[n]), basis @ vectors[:, [n]])
            for n in np.flatnonzero(doubtful)[:40]
        ]
        basis = extended(basis, np.hstack([part for vector in better for part in (vector.real, vector.imag)]))
    else:
        raise NoModel("the network cannot be reduced accurately; merge buses that are close together")

    k, turn, settled = linalg.schur(projected, sort=lambda re, im: np.hypot(re, im) <= 1 / _FASTEST)
    basis, count = basis @ turn, len(k) - settled
    driven = basis.T @ (solve(inputs)[live] * weight)
    # dx/dt − σ x, and then the settled states, by [x, u].
    change = np.linalg.solve(k[settled:, settled:], np.hstack([-np.eye(count), driven[settled:]]))
    rest = np.hstack([np.zeros((settled, count)), driven[:settled]]) - k[:settled, settled:] @ change
    rest = np.linalg.solve(np.eye(settled) - shift * k[:settled, :settled], rest)
    seen = sensors[:, live] @ (basis / weight)
    cd = np.hstack([seen[:, settled:], sensors[:, len(mass) :].toarray()]) + seen[:, :settled] @ rest
    unit = float(np.median(weight[own]))
    return LinearGrid(
        change[:, :count] + shift * np.eye(count),
        change[:, count:] / unit,
        cd[:, :count] * unit,
        cd[:, count:],
        [f"reduced.{n}" for n in range(count)],
        np.ones(count),
        basis[:, settled:],
        tuple(grid.labels[n] for n in live),
    )
