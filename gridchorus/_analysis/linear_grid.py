"""The grid alone, linearised in continuous time, so that no integration step has a say."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from gridchorus._analysis.elimination import eliminate
from gridchorus._analysis.errors import NoModel
from gridchorus._analysis.grid_equations import GridEquations, solver
from gridchorus_plant.solver.matrices import Array

EXACT_UP_TO = 1500
"""A network with more variables than this is reduced."""
_SHIFTS = (3.0, 100.0, 1000.0, 10_000.0)
"""A reduced network answers like the whole one at these rates in 1/s, and so between them."""
_VECTORS = 700
_FASTEST = 1e6
"""In a reduced network, modes faster than this, in 1/s, are taken to have settled."""
_CHECKED = (0.5 + 1j, 5 + 40j, 30 + 300j, 300 + 4000j)
_ACCURACY = 1e-3


class LinearGrid(NamedTuple):
    """The model dx/dt = a x + b u and y = c x + d u, for commands u and readings y, all per unit."""

    a: Array
    b: Array
    c: Array
    d: Array
    states: list[str]
    scale: Array
    basis: Array | None = None
    """Each state of a reduced model is this combination of the devices' own, which are named in `parts`."""
    parts: tuple[str, ...] = ()
    charges: tuple[str, ...] = ()
    """These batteries' charges are states, because a law acts on them."""
    drained: int = 0
    """This many islands run on those batteries alone, and have their total energy held."""


def least_states(grid: GridEquations) -> int:
    """Returns about the fewest states that the model can have. Each bus may tie one current to others."""
    own, others = (np.count_nonzero(grid.mass[part]) for part in (grid.active, ~grid.active))
    if grid.size - grid.active.sum() > EXACT_UP_TO:
        return int(own - len(grid.frozen))
    return int(own + others - len(grid.frozen) - 2 * len(grid.buses) - len(set(grid.island)))


def linearise(grid: GridEquations, z: Array, held: Array, used: Array) -> LinearGrid:
    """Returns the model, or raises NoModel. `used` marks the readings that the laws act on."""
    jacobian, size = grid.jacobian(z, held), grid.size
    if len(read := grid.frozen[abs(jacobian.readings[used][:, grid.frozen]).sum(axis=0) > 0]):
        jacobian = grid.jacobian(z, held, read)
    holding, drained = _holding_energy(grid, read)
    columns = sparse.diags_array(np.concatenate([grid.scale, grid.commands.scale]))
    rates = sparse.csr_array(holding @ jacobian.rates @ columns)
    readings = sparse.csr_array(jacobian.readings @ columns / grid.readings.scale[:, None])
    mass = jacobian.mass * grid.scale

    def solve_at(s: complex) -> Any:
        return solver(s * sparse.diags_array(mass) - rates[:, :size], np.ones(size))

    inputs = rates[:, size:].toarray()
    if size - grid.active.sum() <= EXACT_UP_TO:
        kept, ab, cd = eliminate(mass, rates.toarray(), readings.toarray())
        (a, b), (c, d) = np.hsplit(ab, [len(kept)]), np.hsplit(cd, [len(kept)])
        model = LinearGrid(a, b, c, d, [grid.labels[n] for n in kept], grid.scale[kept])
    else:
        model = _reduced(grid, mass, solve_at, inputs, readings)

    # The model has to answer as the equations do.
    probes = np.random.default_rng(0).normal(size=(len(held), 2))
    for s in _CHECKED:
        expected = readings @ np.vstack([solve_at(s)(inputs @ probes), probes])
        found = (
            model.c @ np.linalg.solve(s * np.eye(len(model.a)) - model.a, model.b @ probes) + model.d @ probes
        )
        if not abs(found - expected).max(initial=0) <= _ACCURACY * abs(expected).max(initial=0):
            raise NoModel(
                "the network cannot be reduced accurately; merge buses that are close together"
                if model.parts
                else grid.spread()[1]
            )
    return model._replace(charges=tuple(grid.labels[n] for n in read), drained=drained)


def _holding_energy(grid: GridEquations, charges: Collection[int]) -> tuple[Any, int]:
    """Returns the matrix that takes the common drain out of the rates, and the number of islands concerned.

    Where these batteries are all that forms an island, their total energy falls whatever the laws do.
    """
    holding, drained = sparse.eye_array(grid.size, format="lil"), 0
    places = {grid.variables.slow[n - grid.slow.start].device: n for n in charges}
    for island in {grid.island[device] for device in places}:
        formers = [device for device in range(len(grid.formers)) if grid.island[device] == island]
        if places.keys() >= {*formers}:
            capacities = np.array([grid.network.record(grid.keys[device])["capacity"] for device in formers])
            rows, drained = [places[device] for device in formers], drained + 1
            holding[np.ix_(rows, rows)] = np.eye(len(rows)) - capacities / capacities.sum()
    return holding.tocsr(), drained


def _reduced(grid: GridEquations, mass: Array, solve_at: Any, inputs: Array, readings: Any) -> LinearGrid:
    """Projects the network onto what the grid formers can excite in it (a rational Krylov space).

    With K = (σ M − A)⁻¹ M, the equations are K (dz/dt − σ z) + z = (σ M − A)⁻¹ B u, which has no algebraic
    rows. States are weighted by their energy, so that a passive network stays passive.
    """
    live, shift = np.flatnonzero(mass), _SHIFTS[2]
    stored = (mass * grid.scale)[live]
    own, circuit = grid.active[live], (mass != grid.scale)[live]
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
    # Random vectors stand for what they do not excite, such as two generators that swing against each other.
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
    seen = readings[:, live] @ (basis / weight)
    cd = np.hstack([seen[:, settled:], readings[:, len(mass) :].toarray()]) + seen[:, :settled] @ rest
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
