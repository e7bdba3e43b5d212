"""Differentiates the laws at an operating point, and refuses a point at which that would mislead."""

import contextlib
from collections.abc import Iterator

import numpy as np

from gridchorus._analysis.closed_loop import ClosedLoop, Point, influential
from gridchorus._analysis.errors import NotSmooth
from gridchorus._analysis.inference import keeps_more_than_declared
from gridchorus._analysis.law_tick import LawTick
from gridchorus_agents.registry import LawError
from gridchorus_plant.solver.matrices import Array

NEAR = 2.0**-12
"""A law has to be smooth within this many per unit of its operating point."""
_PAIRS, _NOISE = 8, 1e-6


def require_fixed_states(loop: ClosedLoop, point: Point) -> None:
    """Raises NotSmooth if what a law keeps or sends comes and goes, or is not what it declares."""
    laws, y = loop.laws, loop.readings(point)
    laws.next(point.w, y, strict=True)
    moved = point.w + np.random.default_rng(0).uniform(-0.1, 0.1, len(point.w)) * laws.scale
    speaking = {tick.name for tick in laws.ticks if any(tick.outbox.values())}
    for tick in (tick for tick in laws.ticks if tick.runs and tick.outbox and tick.name not in speaking):
        law, now, inbox = tick.prepare(tick.gather(moved, 1.01 * y))
        with contextlib.suppress(LawError):
            if any(law.play(now, inbox)[:2]):
                raise NotSmooth(f"the law of {tick.name} switches: it speaks only when something has moved")
    for name, replay in loop.replays(point).items():
        if laws.conditions.laws[name].states is not None and keeps_more_than_declared(replay):
            raise NotSmooth(f"the law of {name} acts on something it has kept outside its `state_variables`")


def derivatives(loop: ClosedLoop, point: Point, size: float = NEAR) -> list[Array]:
    """Returns the derivative of each tick. Raises NotSmooth at a corner or a jump within `size` per unit."""
    laws, y, chance = loop.laws, loop.readings(point), np.random.default_rng(0)
    above, below, close = (laws.blocks(point.w, y, move) for move in (size, -size, size / 16))
    blocks = [(a + b) / 2 for a, b in zip(above, below, strict=True)]
    matters = influential(laws.jacobian(blocks), laws.held)
    for tick, wide, one_sided, narrow in zip(laws.ticks, blocks, above, close, strict=True):
        inputs, noise = tick.gather(point.w, y), _noise(loop, point, tick)
        steps = laws.steps(tick, inputs, size)
        # A corner nearby makes a slope depend on the step by more than curvature does.
        allowed = noise[:, None] / laws.input_scale(tick) + 0.02 * abs(wide) + abs(one_sided - wide) / 8
        broken = (abs(narrow - wide) > allowed).any(axis=1)
        # Inputs move together here, since one alone never moves a median of equal values.
        pairs = chance.uniform(-1, 1, (_PAIRS, 2, len(steps))) * steps
        pairs[0, 1] = -pairs[0, 0]
        far, near = (_not_additive(tick, inputs, pairs / part) * part / size for part in (1, 16))
        if (broken | (near > np.maximum(noise, far / 4)))[matters[tick.outputs]].any():
            raise NotSmooth(f"the law of {tick.name} switches or reaches a limit at its operating point")
    return blocks


def _not_additive(tick: LawTick, inputs: Array, pairs: Array) -> Array:
    """Returns the largest |f(x + a + b) − f(x + a) − f(x + b) + f(x)| of each output, over the pairs a, b.

    For a smooth f it shrinks with the square of the moves, and at a corner only in proportion.
    """
    f, centre = tick.play, tick.play(inputs)
    defects = [f(inputs + a + b) - f(inputs + a) - f(inputs + b) + centre for a, b in pairs]
    return np.max(np.abs(defects), axis=0)  # type: ignore[no-any-return]


def dead_bands(loop: ClosedLoop, point: Point, blocks: list[Array]) -> Iterator[str]:
    """Yields the agents whose loop is open at the point, but closes further out on both sides.

    That is so in a dead band and on a quantiser's step, where the linear model lacks the very feedback
    that is in question. A limit, or a median of unequal values, responds on one side only.
    """
    laws, y = loop.laws, loop.readings(point)
    matters = influential(laws.jacobian(blocks), laws.held)
    for tick, block in zip(laws.ticks, blocks, strict=True):
        inputs, noise, columns = tick.gather(point.w, y), _noise(loop, point, tick), laws.columns(tick)
        flat = abs(block) * laws.input_scale(tick) < noise[:, None] / 1000
        others = np.array(tick.following + [""] * (len(block) - len(tick.following)))[:, None] != np.array(
            [*tick.states, *["?"] * (len(inputs) - len(tick.states))]
        )
        suspect = (
            flat & (~matters[columns] | (flat | ~others).all(axis=1)[:, None]) & matters[tick.outputs, None]
        )
        # A law with `needs_run` answers for its own triggers, and the sizes of messages are only guesses.
        widths = (
            1 / 64
            if laws.conditions.laws[tick.name].has_needs_run
            else np.where(columns < len(point.w), 16, 1 / 4)
        )
        moves, centre = np.diag(laws.steps(tick, inputs, 1) * widths), tick.play(inputs)
        for n in np.flatnonzero(suspect.any(axis=0)):
            with contextlib.suppress(LawError, NotSmooth):
                up, down = (tick.play(inputs + sign * moves[n]) - centre for sign in (1, -1))
                if (suspect[:, n] & (up * down < 0) & (np.minimum(abs(up), abs(down)) > noise)).any():
                    yield tick.name


def _noise(loop: ClosedLoop, point: Point, tick: LawTick) -> Array:
    return _NOISE * np.maximum(loop.laws.scale, abs(point.w) / 64)[tick.outputs]  # type: ignore[no-any-return]
