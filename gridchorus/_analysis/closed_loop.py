"""Grid and laws together, and Newton's method for the point at which both are at rest.

There is no slack bus. Each island's frequency is an unknown, and its reactances follow it.
"""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from gridchorus._analysis.conditions import NotSmooth
from gridchorus._analysis.grid_equations import GridEquations, solver
from gridchorus._analysis.law_equations import LawEquations
from gridchorus_agents.registry import LawError
from gridchorus_plant.solver.matrices import Array

_ITERATIONS, _PASSES = 36, 40
_TOLERANCE, _ROUNDING = 1e-9, 1e-6
_LEAK = 1e-7
"""Per cycle: each state of a law is drawn this weakly to an anchor, which then follows the solution.

Where the resting points form a family, as when integrators see the same error, the solution so keeps what
the real laws conserve, instead of meeting a singular matrix.
"""
_STRONG_LEAK = 3e-4
NEAR = 2.0**-12
"""Per unit: how far about its operating point a law has to be smooth."""


class Point(NamedTuple):
    z: Array
    """Of the grid."""
    w: Array
    """Of the laws."""


class ClosedLoop:
    def __init__(self, grid: GridEquations, laws: LawEquations, z: Array, held: Array) -> None:
        """Begins at z, with these setpoints. Those of a dead agent stay."""
        self.grid, self.laws, self._held = grid, laws, held
        self.controlled = np.flatnonzero(np.repeat(np.isin(grid.cigs, laws.names), 4))
        """The setpoints that the laws move."""
        self._solve: Any = None
        self.creeping: int | None = None
        """The place in w that still moved most when the latest solve gave up, if the grid was at rest."""
        self.guess = self.latest = Point(z, laws.start.copy())
        self.guess.w[laws.held] = held[self.controlled]
        self.states = np.array([not key[0] and isinstance(key[1], str) for key in laws.index], bool)
        """The entries of w that are an agent's as a cycle begins."""
        self.classify(self.guess)

    def classify(self, point: Point) -> None:
        """Sorts the entries of w by what moves them there."""
        self._differentiate_laws(point)
        laws, size = self.laws, len(point.w)
        by_w, by_sensors = self._law_jacobian[:, :size], self._law_jacobian[:, size:]
        self.driven = _reached(by_w.T, np.flatnonzero(abs(by_sensors).sum(axis=1)))
        """The entries of w that depend on the measurements."""
        # Each float of an agent has a place in each tick of the cycle.
        names = np.unique([repr(key[1:]) for key in laws.index], return_inverse=True)[1]
        entries = by_w.tocoo()
        copied = (names[entries.row] == names[entries.col]) & (abs(entries.data - 1) < 1e-9)
        stays = np.isin(np.arange(size), entries.row[copied]) & (np.diff(self._law_jacobian.indptr) == 1)
        self.constant = ~np.isin(names, names[~stays | laws.clocks])
        """Those that nothing moves."""
        # A sum that nothing reads, like a meter of energy, need not come to rest.
        unread = np.flatnonzero(self.states & ~_reached(by_w, laws.held))
        kept = sparse.eye_array(size, format="csr")[unread]
        for _ in range(laws.cycle):
            kept = kept @ by_w
        self._meters = laws.clocks.copy()
        self._meters[unread] |= abs(kept[:, unread].diagonal() - 1) < 1e-9

    def held(self, point: Point) -> Array:
        held = self._held.copy()
        held[self.controlled] = point.w[self.laws.held]
        return held

    def sensors(self, point: Point) -> Array:
        return self.grid.rates(point.z, self.held(point))[1]

    def distance(self, a: Point, b: Point) -> float:
        """Between two states of the grid, per unit."""
        return float((abs(a.z - b.z) / np.maximum(self.grid.scale, abs(a.z))).max())

    def smooth_blocks(self, point: Point, size: float = NEAR) -> list[Array]:
        """The derivative of each law's ticks. Raises NotSmooth at a corner or a jump within `size`."""
        laws, sensors = self.laws, self.sensors(point)
        slopes = [laws.blocks(point.w, sensors, move) for move in (size, -size, size / 16, -size / 16)]
        blocks = [(above + below) / 2 for above, below in zip(*slopes[:2], strict=True)]
        matters = _reached(laws.jacobian(blocks)[:, : len(point.w)], laws.held)
        for tick, wide, *sides in zip(laws.ticks, blocks, *slopes, strict=True):
            noise = (
                1e-6 * np.maximum(laws.scale, abs(point.w) / 64)[tick.outputs, None] / laws.input_scale(tick)
            )
            least = noise + 0.02 * abs(wide)
            # Over a shorter move the two sides of a curve agree better, and those of a corner do not.
            corner = abs(sides[2] - sides[3]) > np.maximum(least, abs(sides[0] - sides[1]) / 2)
            jump = abs((sides[2] + sides[3]) / 2 - wide) > least
            if (corner | jump)[matters[tick.outputs]].any():
                raise NotSmooth(f"the law of {tick.name} switches or reaches a limit at its operating point")
        return blocks

    def solve(self, point: Point, anchor: Array) -> Point | None:
        """The resting point that Newton's method reaches, with what the laws conserve at `anchor`."""
        found, self.creeping = self._follow(point, anchor, _LEAK * self.states, _PASSES)
        return found if self.creeping is None else None

    def solve_from_start(self, common: list[int]) -> Point | None:
        """Goes straight for it or, where the limits of a law or a firmware bar that way, by stages."""
        if found := self._solve_from(self.guess, self.laws.start, common):
            return found
        # Each stage is an implicit step through 1 / leak cycles, with the grid at rest.
        point, leak, failures = self.guess, 16.0, 0
        while leak > _STRONG_LEAK:
            with contextlib.suppress(LawError, RuntimeError):
                self.classify(point)
            if reached := self._follow(point, point.w, leak * self.states, 1)[0]:
                point, leak = reached, leak / 3
            else:
                leak, failures = 10 * leak, failures + 1
            if failures > 2:
                return None
        return self._solve_from(point, point.w, common)

    def _solve_from(self, point: Point, anchor: Array, common: list[int]) -> Point | None:
        """`common` are integrators that are to see the same error all the way.

        They leak most, and begin again until the rest has settled, so that its transient leaves no mark.
        """
        leak = _LEAK * self.states
        leak[common] = _STRONG_LEAK
        for _ in range(20 if common else 0):
            before, (found, _) = point, self._follow(point, anchor, leak, 5)
            if found is None:
                return None
            point, anchor = found, found.w.copy()
            if self.distance(point, before) < _ROUNDING:
                return self.solve(point, anchor)
            anchor[common] = self.laws.start[common]
        return None if common else self.solve(point, anchor)

    def _follow(
        self, point: Point, anchor: Array, leak: Array, passes: int
    ) -> tuple[Point | None, int | None]:
        """Moves the anchor to each solution in turn. Also gives a state that has yet to rest."""
        before, leak, self._solve = np.inf, np.where(self._meters, 1, leak), None
        # A law's own exception, or NaN from it, is how a step too far shows.
        with contextlib.suppress(LawError, RuntimeError), np.errstate(all="ignore"):
            for _ in range(passes):
                if not self._newton(point, anchor, leak):
                    break
                point, following = self.latest, np.where(self._meters, anchor, self.latest.w)
                moved = abs(following - anchor) / np.maximum(self.laws.scale, abs(anchor))
                size = moved[self.states].max(initial=0)
                if size < _TOLERANCE or _ROUNDING > size > before / 2:
                    return point, None
                anchor, before = following, size
            else:
                return point, int(np.argmax(moved * self.states))
        return None, None

    def _newton(self, point: Point, anchor: Array, leak: Array) -> bool:
        """Whether `latest` has converged."""
        grid, laws, before = self.grid, self.laws, 0.0
        for iteration in range(_ITERATIONS):
            # The laws are slow to differentiate, and mostly linear.
            if iteration % 12 == 11:
                self._differentiate_laws(point)
            held = self.held(point)
            rates, sensors = grid.rates(point.z, held)
            residual = np.concatenate(
                [rates, laws.next(point.w, sensors) - point.w - leak * (point.w - anchor)]
            )
            scale = np.maximum(np.concatenate([grid.scale, laws.scale]), abs(np.concatenate(point)))
            if self._solve is None or before > 1e-4 or iteration > 10:
                self._solve = solver(self._jacobian(point, held, leak), scale)
            step = self._solve(-residual)
            sizes = abs(step / scale)
            if not np.isfinite(size := sizes.max()):
                return False
            # Steps of voltage and angle are kept short, or it may jump to a point in antiphase.
            turn = abs(grid.voltages(step)).max() / grid.network.grid.voltage
            step *= 0.2 / max(turn, sizes[grid.slow].max() / 4, 0.2)
            self.latest = point = Point(point.z + step[: grid.size], point.w + step[grid.size :])
            if size < _TOLERANCE or _ROUNDING > size > before / 1.5 > 0:
                return True
            before = size
        return False

    def _differentiate_laws(self, point: Point) -> None:
        self._law_jacobian = self.laws.jacobian(self.laws.blocks(point.w, self.sensors(point)))

    def _jacobian(self, point: Point, held: Array, leak: Array) -> Any:
        count, size = self.grid.size, len(point.w)
        rates, sensors, _ = self.grid.jacobian(point.z, held)
        unit = sparse.eye_array(count + size, format="csr")
        ones = np.ones(len(self.controlled))
        setpoints = sparse.csr_array(
            (ones, (self.controlled, count + self.laws.held)), (len(held), count + size)
        )
        inputs = sparse.vstack([unit[:count], setpoints])
        laws = self._law_jacobian @ sparse.vstack([unit[count:], sensors @ inputs])
        return sparse.vstack([rates @ inputs, laws - sparse.diags_array(1 + leak) @ unit[count:]])


def _reached(edges: Any, sources: Array) -> Array:
    """Which nodes a path leads to from `sources`. Row n of `edges` has those that follow node n."""
    size = edges.shape[0]
    first = sparse.csr_array((np.ones(len(sources)), (np.zeros(len(sources), int), sources)), (1, size))
    graph = sparse.hstack([sparse.vstack([edges, first]), sparse.csr_array((size + 1, 1))], format="csr")
    return np.isin(np.arange(size), breadth_first_order(graph, size, return_predecessors=False))
