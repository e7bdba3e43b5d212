"""Finds the operating point by way of a run, where that point depends on history."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridchorus._analysis import refusals, smoothness
from gridchorus._analysis.closed_loop import ClosedLoop, Point
from gridchorus._analysis.conditions import Conditions
from gridchorus._analysis.errors import NeedsRun, NoModel, NotSmooth
from gridchorus._analysis.grid_equations import GridEquations
from gridchorus._analysis.python_law import stopped
from gridchorus._analysis.start import steady_plan
from gridchorus._analysis.steady import assumptions, unstarted
from gridchorus._errors import InputError
from gridchorus._simulation.plan import plan_from
from gridchorus._simulation.simulation import Recording, Simulation
from gridchorus_agents.registry import LawError
from gridchorus_plant.plant import Diverged
from gridchorus_plant.settings import DEFAULT_STEP
from gridchorus_wire.participant import Failure
from gridchorus_wire.units import first_tick

_WINDOW, _CALM = 0.5, 1e-6
"""A run is calm if it moves by less than the second of these, per unit, in the first, in seconds."""
_NO_MODEL = "where a linear model does not hold; choose another time, or use a run"


class Reached(NamedTuple):
    """The rest point near a run, if there is one, and whether the run itself shows an instability."""

    rest: tuple[ClosedLoop, Point] | None
    unstable: bool
    notes: list[str]


def rest_after_run(conditions: Conditions, progress: Callable[[int], None]) -> Reached:
    """Runs the scenario in memory, then takes Newton steps to the rest point nearby, stable or not."""
    simulation, ready, end = _prepared(conditions)
    plant, every = simulation.plant, math.ceil(_WINDOW / conditions.period)
    watched = GridEquations(unstarted(conditions).plant.network, {})

    # An unstable run has left its rest point by the end, so its calmest moment is kept too.
    starts: list[Simulation] = []
    window, movements, notes = [], [math.inf], []
    try:
        while (tick := plant.tick) < end:
            window.append(watched.metered_in(plant.network) / watched.meters.scale)
            if (tick - ready) % every == 0:
                if tick >= ready:
                    movements.append(np.ptp(window, axis=0).max())
                    starts = [simulation.copy()] if movements[-1] <= min(movements) else starts
                window = window[-1:]
                progress(tick)
            simulation.step(Recording())
        # Protection or a profile may have changed the grid since the calmest moment.
        starts = [simulation, *(start for start in starts if _in_force(start) == _in_force(simulation))]
    except Diverged as error:
        notes.append(f"the run {error}")
    except Failure as error:
        raise InputError(f"the run fails at {plant.time:g} s: {error}") from None
    unstable = bool(notes)
    if trip := next((event for event in plant.log if event["do"] == "tripped"), None):
        notes.append(f"protection trips in that run, first at {trip['at']:g} s on {trip['reason']}")

    last, refusal = None, None
    for start in starts:
        try:
            loop = _loop_at(start, conditions)
            last = last or loop
            if point := loop.solve(loop.guess, loop.guess.w):
                _require_linear(loop, point)
                if start is not simulation:
                    notes.append(
                        f"the laws are taken as they were at {start.plant.time:g} s, the calmest moment"
                    )
                volts = loop.metered(point, "v")
                notes.append(f"the grid formers there are at {volts.min():.1f} V to {volts.max():.1f} V")
                return Reached((loop, point), unstable, notes)
        except (NoModel, NotSmooth) as error:
            refusal = refusal or error
    if refusal and not unstable:
        raise refusal
    if last and not unstable:
        _require_linear(last, last.guess)
        for size in (1, 16, 256):
            smoothness.derivatives(last, last.guess, size * smoothness.NEAR)
        # Only a movement that does not fade shows that it will never rest.
        unstable = len(movements) > 4 and bool(
            movements[-1] > max(_CALM, 0.9 * movements[len(movements) // 2])
        )
        how = (
            "keeps drifting or swinging"
            if unstable
            else "may be on its way to one, or a law may be winding up"
        )
        notes.append(f"there is no rest point near the run at {conditions.time:g} s: it {how}")
    return Reached(None, unstable, notes)


def solve_after_switching(conditions: Conditions) -> tuple[ClosedLoop, Point, list[str]]:
    """Returns the operating point with the switches where a run leaves them, or raises NeedsRun."""
    cause = next(refusals.unknown_positions(conditions))
    try:
        with np.errstate(all="ignore"):
            rest, _, notes = rest_after_run(conditions, lambda tick: None)
    except NotSmooth as error:
        raise NeedsRun(error.cause) from None
    except NoModel as error:
        raise NeedsRun(str(error).removesuffix(f", {_NO_MODEL}")) from None
    except LawError as error:
        raise InputError(str(error)) from None
    if not rest:
        raise NeedsRun("; ".join(notes))
    notes = [f"the operating point comes from a run, since {cause}", *notes]
    return *rest, notes + assumptions(rest[0], from_run=True)


def _prepared(conditions: Conditions) -> tuple[Simulation, int, int]:
    """Returns the run, the tick by which its last change has reached all agents, and its last tick."""
    spec, period, time = conditions.spec, conditions.period, conditions.time
    changes = [event.at + (event.for_ or 0) for event in conditions.events]
    changes += [start for law in conditions.laws.values() for start in law.milestones if start <= time]
    delay = max((channel.rounds for channel in conditions.channels.values()), default=0)
    ready = first_tick(max(changes, default=0), period) + 3 * (delay + 1)
    end = max(first_tick(time, period), ready)
    # A coarse step is not to decide anything.
    step = spec.grid.step
    grid = replace(spec.grid, step=step if step == "auto" else min(step, DEFAULT_STEP))
    spec = replace(spec, grid=grid, events=tuple(conditions.events), duration=(end + 1) * period, record=None)
    plan = steady_plan(spec) if spec.start == "steady" else plan_from(spec, None, {})
    agents = {name: stopped(config, time) for name, config in plan.agents.items()}
    return Simulation(replace(plan, agents=agents)), ready, end


def _in_force(simulation: Simulation) -> object:
    plant = simulation.plant
    return plant.state, plant.state.devices_at(plant.time), [one.closed for one in plant.breakers.values()]


def _require_linear(loop: ClosedLoop, point: Point) -> None:
    for cause in refusals.of_limits(loop, point):
        raise NoModel(f"{cause}, {_NO_MODEL}")
    smoothness.require_fixed_states(loop, point)


def _loop_at(simulation: Simulation, conditions: Conditions) -> ClosedLoop:
    plant = simulation.plant
    for name in plant.synchronising:
        raise NoModel(f"{name} is synchronising at {plant.time:g} s, {_NO_MODEL}")
    for _, name in (key for key, breaker in plant.breakers.items() if breaker.closing):
        raise NoModel(f"{name} is waiting to close at {plant.time:g} s, {_NO_MODEL}")
    if not (conditions := conditions.after_trips(plant.state)).live:
        raise NoModel(f"protection has left the grid dark at {plant.time:g} s, {_NO_MODEL}")
    return ClosedLoop(simulation, conditions)
