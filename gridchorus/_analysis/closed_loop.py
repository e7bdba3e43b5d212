"""Grid and laws together, and Newton's method for the point at which both are at rest."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridchorus._analysis.conditions import Conditions
from gridchorus._analysis.grid_equations import GridEquations, solver
from gridchorus._analysis.inference import Replay
from gridchorus._analysis.law_equations import LawEquations
from gridchorus._simulation.simulation import Simulation
from gridchorus_agents.registry import LawError
from gridchorus_plant.solver.matrices import Array
from gridchorus_wire.graphs import hops

_ITERATIONS, _PASSES = 36, 40
_TOLERANCE, _ROUNDING = 1e-9, 1e-6
_DAMPING, _STRONG_DAMPING = 1e-7, 3e-4
"""A pass is an implicit step of the laws through 1 / damping cycles, with the grid at rest.

Where the resting points form a family, as when integrators see the same error, the passes so keep what the
real laws conserve, instead of meeting a singular matrix.
"""


class Point(NamedTuple):
    """The variables z of the grid, and w of the agents."""

    z: Array
    w: Array


class ClosedLoop:
    """The loop's equations. The first guess is the simulation's state, or a flat start at tick 0."""

    def __init__(self, simulation: Simulation, conditions: Conditions) -> None:
        self.conditions = conditions
        self.grid = grid = GridEquations(simulation.plant.network, conditions.devices)
        z, self._held = grid.present() if simulation.plant.tick else grid.first_guess()
        self.laws = laws = LawEquations(simulation, conditions, grid, grid.rates(z, self._held)[1])
        self._solve: Any = None
        self.creeping: int | None = None
        """This place in w still moved most when the latest solve gave up with the grid at rest."""
        self.guess = self.latest = Point(z, laws.start.copy())
        self.guess.w[laws.held] = self._held[laws.controlled]
        self.classify(self.guess)

    def classify(self, point: Point) -> None:
        """Sorts the entries of w by what moves them at this point, and by what they move."""
        self._differentiate_laws(point)
        laws, size, jacobian = self.laws, len(point.w), self._law_jacobian
        by_w = jacobian[:, :size]
        self.driven = influential(by_w.T, np.flatnonzero(abs(jacobian[:, size:]).sum(axis=1)))
        """This marks the entries of w that depend on the readings."""
        self.matters = influential(jacobian, laws.held)
        """This marks the entries of w, and then the readings, on which a command depends."""
        # Each state of an agent has a place in each tick of the cycle.
        names = np.unique([repr(key[1:]) for key in laws.index], return_inverse=True)[1]
        entries = by_w.tocoo()
        copied = (names[entries.row] == names[entries.col]) & (abs(entries.data - 1) < 1e-9)
        stays = np.isin(np.arange(size), entries.row[copied]) & (np.diff(jacobian.indptr) == 1)
        self.constant = ~np.isin(names, names[~stays | laws.clocks])
        """This marks the entries of w that nothing moves."""
        # A sum that nothing reads, like a meter of energy, need not come to rest.
        unread = np.flatnonzero(laws.states & ~self.matters[:size])
        kept = sparse.eye_array(size, format="csr")[unread]
        for _ in range(laws.cycle):
            kept = kept @ by_w
        self._meters = laws.clocks.copy()
        self._meters[unread] |= abs(kept[:, unread].diagonal() - 1) < 1e-9

    def named(self, marked: Array) -> set[tuple[object, str]]:
        """Returns the owner and name of each marked entry of w."""
        return {key[1:] for key, place in self.laws.index.items() if marked[place]}

    def held(self, point: Point) -> Array:
        held = self._held.copy()
        held[self.laws.controlled] = point.w[self.laws.held]
        return held

    def readings(self, point: Point) -> Array:
        return self.grid.rates(point.z, self.held(point))[1]

    def metered(self, point: Point, name: str) -> Array:
        """Returns `omega`, `v`, `p` or `q` of each grid former."""
        return self.grid.metered(point.z, self.held(point))[self.grid.meters.named(name)]

    def replays(self, point: Point) -> dict[str, Replay]:
        y = self.readings(point)
        return {name: Replay(self.laws.recorded, name, point.w, y) for name in self.conditions.agents}

    def distance(self, a: Point, b: Point) -> float:
        """Returns the largest difference between two states of the grid, per unit."""
        return float((abs(a.z - b.z) / np.maximum(self.grid.scale, abs(a.z))).max())

    def solve(self, point: Point, anchor: Array) -> Point | None:
        """Returns the resting point that Newton's method reaches, with what the laws conserve at `anchor`."""
        found, self.creeping = self._follow(point, anchor, _DAMPING * self.laws.states, _PASSES)
        return found if self.creeping is None else None

    def solve_from_start(self, common: list[int]) -> Point | None:
        """Goes straight for the point or, where the limits of a law or a firmware bar that way, by stages."""
        if found := self._solve_from(self.guess, self.laws.start, common):
            return found
        point, damping, failures = self.guess, 16.0, 0
        while damping > _STRONG_DAMPING:
            with contextlib.suppress(LawError, RuntimeError):
                self.classify(point)
            if reached := self._follow(point, point.w, damping * self.laws.states, 1)[0]:
                point, damping = reached, damping / 3
            else:
                damping, failures = 10 * damping, failures + 1
            if failures > 2:
                return None
        return self._solve_from(point, point.w, common)

    def _solve_from(self, point: Point, anchor: Array, common: list[int]) -> Point | None:
        """Solves so that the integrators at the places `common` see the same error all the way.

        They are damped most, and begin again until the rest has settled, so its transient leaves no mark.
        """
        damping = _DAMPING * self.laws.states
        damping[common] = _STRONG_DAMPING
        for _ in range(20 if common else 0):
            before, (found, _) = point, self._follow(point, anchor, damping, 5)
            if found is None:
                return None
            point, anchor = found, found.w.copy()
            if self.distance(point, before) < _ROUNDING:
                return self.solve(point, anchor)
            anchor[common] = self.laws.start[common]
        return None if common else self.solve(point, anchor)

    def _follow(
        self, point: Point, anchor: Array, damping: Array, passes: int
    ) -> tuple[Point | None, int | None]:
        """Starts each pass where the last one ended. Returns the point, and any state still moving."""
        before, damping, self._solve = np.inf, np.where(self._meters, 1, damping), None
        # A law's own exception, or NaN from it, is how a step too far shows.
        with contextlib.suppress(LawError, RuntimeError), np.errstate(all="ignore"):
            for _ in range(passes):
                if not self._newton(point, anchor, damping):
                    break
                point, following = self.latest, np.where(self._meters, anchor, self.latest.w)
                moved = abs(following - anchor) / np.maximum(self.laws.scale, abs(anchor)) * self.laws.states
                if (size := moved.max(initial=0)) < _TOLERANCE or _ROUNDING > size > before / 2:
                    return point, None
                anchor, before = following, size
            else:
                return point, int(moved.argmax())
        return None, None

    def _newton(self, point: Point, anchor: Array, damping: Array) -> bool:
        """Iterates `latest` through one pass, and says whether it has converged."""
        grid, laws, before = self.grid, self.laws, 0.0
        for iteration in range(_ITERATIONS):
            # The laws are slow to differentiate, and mostly linear.
            if iteration % 12 == 11:
                self._differentiate_laws(point)
            held = self.held(point)
            rates, y = grid.rates(point.z, held)
            residual = np.concatenate([rates, laws.next(point.w, y) - point.w - damping * (point.w - anchor)])
            scale = np.maximum(np.concatenate([grid.scale, laws.scale]), abs(np.concatenate(point)))
            if self._solve is None or before > 1e-4 or iteration > 10:
                self._solve = solver(self._jacobian(point, held, damping), scale)
            step = self._solve(-residual)
            sizes = abs(step / scale)
            if not np.isfinite(size := sizes.max()):
                return False
            # Steps of voltage and angle are kept short, or it may jump to a point in antiphase.
            turn = abs(grid.voltages(step)).max() / grid.network.grid.voltage
            step *= 0.2 / max(turn, sizes[grid.slow].max(initial=0) / 4, 0.2)
            self.latest = point = Point(point.z + step[: grid.size], point.w + step[grid.size :])
            if size < _TOLERANCE or _ROUNDING > size > before / 1.5 > 0:
                return True
            before = size
        return False

    def _differentiate_laws(self, point: Point) -> None:
        self._law_jacobian = self.laws.jacobian(self.laws.blocks(point.w, self.readings(point)))

    def _jacobian(self, point: Point, held: Array, damping: Array) -> Any:
        count, size, controlled = self.grid.size, len(point.w), self.laws.controlled
        rates, readings, _ = self.grid.jacobian(point.z, held)
        unit = sparse.eye_array(count + size, format="csr")
        commands = (np.ones(len(controlled)), (controlled, count + self.laws.held))
        inputs = sparse.vstack([unit[:count], sparse.csr_array(commands, (len(held), count + size))])
        laws = self._law_jacobian @ sparse.vstack([unit[count:], readings @ inputs])
        return sparse.vstack([rates @ inputs, laws - unit[count:] * (1 + damping[:, None])])


def influential(jacobian: Any, rows: Array) -> Array:
    """Marks the columns of a sparse Jacobian on which these rows depend, directly or through other rows."""
    entries = jacobian.tocoo()
    reached = hops(rows.tolist(), zip(entries.row.tolist(), entries.col.tolist(), strict=True), directed=True)
    return np.isin(np.arange(jacobian.shape[1]), list(reached))
