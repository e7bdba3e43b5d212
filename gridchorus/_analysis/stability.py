"""The modes of the sampled closed loop at one moment of a scenario, and the verdict on them."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from gridchorus._analysis import neutral, smoothness
from gridchorus._analysis.closed_loop import ClosedLoop, Point, influential
from gridchorus._analysis.conditions import Conditions
from gridchorus._analysis.errors import NeedsRun, NoModel, NotSmooth
from gridchorus._analysis.from_run import rest_after_run
from gridchorus._analysis.grid_equations import GridEquations
from gridchorus._analysis.hidden_modes import hidden_by_step
from gridchorus._analysis.linear import LinearLoop
from gridchorus._analysis.linear_grid import LinearGrid, least_states, linearise
from gridchorus._analysis.results import Mode, Modes, least_damped
from gridchorus._analysis.steady import assumptions, solve, unstarted
from gridchorus._analysis.warm_up import RecordedCycle
from gridchorus._errors import InputError
from gridchorus._scenario.model import Spec
from gridchorus_agents.registry import LawError
from gridchorus_plant.solver.matrices import Array
from gridchorus_wire.participant import Failure

_GONE = 1e-5
"""A mode that shrinks to less than this in one cycle cannot be told from rounding."""
_UNDAMPED = 1e-9
"""A change of less than this in one cycle cannot be told from rounding either."""
_RUNAWAY = 1e8
"""This much growth in one cycle drowns everything else."""
_STIFFEST = 1e10
"""Slow modes still come out right if the grid's largest rate, times the cycle, is below this."""


def find_modes(spec: Spec, time: float, progress: Callable[[int], None], most_states: int) -> Modes:
    conditions = Conditions(spec, time)
    if not conditions.live:
        raise NoModel(
            f"no CIG is connected at {time:g} s, nor any source, so there are no modes; try another time"
        )
    causes = [f"a tamper event is in force ({lie.describe()})" for lie in conditions.state.graph.lies]
    queued = (edge for edge, channel in conditions.channels.items() if channel.queues)
    if causes := causes + [f"the bandwidth from {a} to {b} makes messages queue" for a, b in queued]:
        return Modes(time, None, notes=[f"{causes[0]}, which the linear model leaves out; use a run"])
    try:
        with np.errstate(all="ignore"):
            _require_size(conditions, most_states)
            try:
                loop, point = solve(conditions)
                notes, diverged = assumptions(loop), False
            except NeedsRun as error:
                rest, diverged, notes = rest_after_run(conditions, progress)
                notes.insert(0, f"the operating point comes from a run, since {error.cause}")
                if not rest:
                    return Modes(time, False if diverged else None, notes=notes)
                loop, point = rest
                notes += assumptions(loop, from_run=True)
            blocks = smoothness.derivatives(loop, point)
            found = _about(loop, point, blocks)
            for name in smoothness.dead_bands(loop, point, blocks) if found.stable and not diverged else ():
                raise NotSmooth(
                    f"the law of {name} switches near its operating point, as with a dead band or a quantiser"
                )
    except NotSmooth as error:
        return Modes(time, None, notes=[f"{error.cause}, so it has no linear model here; use a run"])
    except (LawError, Failure) as error:
        raise InputError(str(error)) from None
    if any(channel.random for channel in conditions.channels.values()):
        notes.append("loss and jitter are not modelled: the modes are those with each link's constant delay")
    notes += found.notes + hidden_by_step(spec, found.eigenvalues)
    if diverged and found.stable:
        why = "the point near it is stable, so a large disturbance or a law that switches made it diverge"
        return Modes(time, False, notes=[*notes, why])
    return replace(found, stable=False if diverged else found.stable, notes=notes)


def _require_size(conditions: Conditions, most: int) -> None:
    """Refuses too large a model before anything is solved, by counting the states after a mere warm-up."""
    simulation = unstarted(conditions)
    grid = GridEquations(simulation.plant.network, conditions.devices)
    count = least_states(grid) + len(grid.commands.places)
    with contextlib.suppress(NeedsRun, RuntimeError):
        if count <= most:
            y = grid.rates(*grid.first_guess())[1]
            recorded = RecordedCycle(simulation, conditions, grid, y, conditions.cycles())
            count = least_states(grid) + len(recorded.carried())
    if count > most:
        raise NoModel(
            f"the linear model would have at least {count:,} states, and `modes` takes {most:,}; "
            "use fewer CIGs or a shorter delay, or use `gridchorus run`"
        )


def _about(loop: ClosedLoop, point: Point, blocks: list[Array]) -> Modes:
    time, duration = loop.conditions.time, loop.laws.cycle * loop.conditions.period
    used = influential(loop.laws.jacobian(blocks), loop.laws.held)[len(point.w) :]
    grid = linearise(loop.grid, point.z, loop.held(point), used)
    own = linalg.eigvals(grid.a)
    if abs(own).max(initial=0) * duration > _STIFFEST:
        fastest = _of_grid(grid, time, lambda values: -abs(values)).least_damped[0]
        raise NoModel(
            f"{next(iter(fastest.states))} moves at {abs(fastest.rate):.1g}/s, too fast beside the rest to "
            "compute with; leave that part out, or give it a usual size"
        )
    if own.real.max(initial=0) * duration > math.log(_RUNAWAY):
        return _of_grid(grid, time, lambda values: -values.real)
    linear = LinearLoop(loop, point, grid, blocks)
    if not np.isfinite(linear.matrix).all():
        return Modes(time, False, notes=["it runs away too fast for its modes to be found"])

    keep = neutral.coupled(linear.matrix)
    a, b = linear.at_rest()
    agents = keep[linear.split :]
    counts = neutral.conserved(a[np.ix_(agents, agents)], b[agents])
    whole = linear.matrix[np.ix_(keep, keep)]
    if idle := max(neutral.idle_charges(whole, np.isin(linear.states, grid.charges)[keep]), grid.drained):
        counts = [idle + sum(counts[:1]), *counts[1:]]
    matrix, (sizes, _) = linalg.matrix_balance(whole, permute=False, separate=True)
    # The vectors come from the whole matrix, whose states have names.
    values, left, right = linalg.eig(matrix, left=True)
    multipliers = linalg.eigvals(neutral.without(matrix, counts)) if counts else values.copy()
    largest, notes = abs(multipliers).max(initial=0), []
    stable: bool | None = bool(largest < 1)
    if abs(largest - 1) < _UNDAMPED + 1e-15 * abs(own).max(initial=0) * duration:
        stable, notes = None, ["the slowest mode neither grows nor decays, as far as rounding lets one tell"]

    floor = _GONE * max(1, 1e-6 * largest)
    multipliers = multipliers[(multipliers.imag >= 0) & (abs(multipliers) > floor)]
    multipliers, chosen = multipliers[np.argsort(-abs(multipliers))], []
    for multiplier in multipliers:
        chosen.append(abs(values - multiplier).argmin())
        values[chosen[-1]] = np.inf
    shapes = np.zeros((len(keep), len(chosen)), complex)
    shapes[keep] = sizes[:, None] * right[:, chosen]
    rates = linear.unaliased(np.log(multipliers) / duration, shapes)
    listed = []
    for n in least_damped(rates):
        weights = np.zeros(len(keep), complex)
        weights[keep] = left[:, chosen[n]] / sizes
        listed.append(Mode(complex(rates[n]), _participation(grid, linear.labels, weights, shapes[:, n])))
    # What has died away between two ticks is the grid's own.
    spectrum = [rates, rates[multipliers.imag > 0].conj(), own[own.real * duration < math.log(floor)]]
    if grid.charges:
        held = ", but the total energy of an island that has only batteries is held" * bool(grid.drained)
        notes.append(f"the charges that the laws act on are states{held}")
    if grid.parts:
        notes.append(f"the network was reduced, from {len(grid.parts):,} states to {len(grid.a):,}")
    return Modes(
        time,
        stable,
        _slowest_first(np.concatenate(spectrum)),
        np.array(linear.states)[keep].tolist(),
        whole * linear.scale[keep, None] / linear.scale[keep],
        duration,
        listed,
        sum(counts) + len(set(loop.grid.island) - loop.grid.stiff),
        notes,
    )


def _of_grid(grid: LinearGrid, time: float, order: Callable[[Array], Array]) -> Modes:
    """Returns the modes of a grid that runs away before the agents can act."""
    values, left, right = linalg.eig(grid.a, left=True)
    upper = [n for n in np.argsort(order(values)) if values[n].imag >= 0]
    listed = [
        Mode(complex(values[n]), _participation(grid, [], left[:, n], right[:, n]))
        for n in np.array(upper)[least_damped(values[upper])]
    ]
    span = 1 / abs(values[upper[0]])
    matrix = linalg.expm(grid.a * span) * grid.scale[:, None] / grid.scale
    note = "the grid runs away before the agents can act, so these are its modes with the setpoints held"
    return Modes(time, False, _slowest_first(values), grid.states, matrix, span, listed, notes=[note])


def _slowest_first(rates: Array) -> Array:
    ordered: Array = rates[np.lexsort((-rates.imag, -rates.real))]
    return ordered


def _participation(grid: LinearGrid, others: Sequence[str], left: Array, right: Array) -> dict[str, float]:
    """Returns the largest factors by name, with d and q parts, or a link's delayed values, counted as one."""
    if grid.basis is not None:
        left, right = (np.r_[grid.basis @ x[: len(grid.a)], x[len(grid.a) :]] for x in (left, right))
    labels = [name.removesuffix("_d").removesuffix("_q") for name in grid.parts or grid.states]
    factors, shares = abs(left * right), defaultdict[str, float](float)
    for label, factor in zip([*labels, *others], (factors / (factors.sum() or 1)).tolist(), strict=True):
        shares[label] += factor
    largest = sorted(shares.items(), key=lambda item: -item[1])[:5]
    return {label: share for label, share in largest if share >= largest[0][1] / 20}
