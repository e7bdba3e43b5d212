"""The operating point of a scenario at one moment."""

import math
import sys
from collections.abc import Iterator

import numpy as np

from gridchorus._analysis import refusals
from gridchorus._analysis.closed_loop import ClosedLoop, Point
from gridchorus._analysis.conditions import Conditions
from gridchorus._analysis.errors import NeedsRun
from gridchorus._analysis.results import CigPoint, SteadyState
from gridchorus._errors import InputError
from gridchorus._simulation.plan import plan_from
from gridchorus._simulation.simulation import Simulation
from gridchorus_agents.registry import LawError
from gridchorus_plant.compilation import load_kernel
from gridchorus_wire.notes import Note


def find_steady_state(
    conditions: Conditions, solved: tuple[ClosedLoop, Point, list[str]] | None
) -> SteadyState:
    """Returns the operating point, which is solved for here unless `solved` has it, with its notes."""
    spec, at = conditions.spec, conditions.time
    others = [name for named in spec.grid.devices().values() for name, one in named.items() if one.forms_grid]
    found = dict.fromkeys([*spec.cigs, *others], CigPoint(0.0, 0.0, 0.0, 0.0, 0.0))
    buses, notes = dict.fromkeys(conditions.state.buses, 0.0), []
    if conditions.live:
        loop, point = solved[:2] if solved else solve(conditions)
        grid, notes = loop.grid, solved[2] if solved else assumptions(loop)
        metered = grid.metered(point.z, loop.held(point))
        for key in grid.formers:
            omega, v, p, q = grid.meters.of(key[1], metered).values()
            rating = grid.network.parts[key].device.rated_power or math.inf
            found[key[1]] = CigPoint(omega / math.tau, v, p, q, math.hypot(p, q) / rating)
        buses |= zip(grid.buses, abs(grid.voltages(point.z)).tolist(), strict=True)
    return SteadyState(at, {name: found.pop(name) for name in spec.cigs}, buses, notes, found)


def assumptions(loop: ClosedLoop, *, from_run: bool = False) -> list[str]:
    conditions, network, notes = loop.conditions, loop.grid.network, head_starts(loop.conditions)
    spec, protected = conditions.spec, any(part.device.trips(network.grid) for part in network.parts.values())
    if conditions.has_history and protected and not from_run:
        text = "this takes it that no protection has tripped on the way, which only a run can show"
        notes.append(Note("no trip", text))
    relayed = [key[1] for key in loop.grid.formers if network.parts[key].device.relay]
    if conditions.has_history and relayed and len(loop.grid.formers) > 1 and not from_run:
        text = f"this takes it that {' and '.join(relayed)} could synchronise, which only a run can show"
        notes.append(Note("synchronised", text))
    if len(loop.grid.frozen):
        text = f"each battery is held at the charge that it {'has then' if from_run else 'starts with'}"
        notes.append(Note("charge held", f"{text}, to find the point"))
    if conditions.noisy_spec is not spec:
        text = "sensor noise is left out, so a run scatters about this point, or drifts from it"
        notes.append(Note("noise left out", text))
    if spec.profiles:
        notes.append(Note("profile held", f"each profile is held at its value at {conditions.time:g} s"))
    if late := [event for event in spec.events if event.at <= conditions.time and spec.too_late(event)]:
        text = f"'{late[0].describe()}' comes after the last tick, so it is left out, as in a run"
        notes.append(Note("too late", text))
    laws = (conditions.laws[name] for name in conditions.agents)
    for title in dict.fromkeys(law.title for law in laws if law.states is None and not law.cycle):
        ticks = (
            "acts alike in every tick" if loop.laws.cycle == 1 else f"repeats every {loop.laws.cycle} ticks"
        )
        text = f"the law {title} declares no state_variables, so this assumes that its floats are its states"
        notes.append(Note("inferred states", f"{text}, and that it {ticks}"))
    return notes


def head_starts(conditions: Conditions) -> list[str]:
    """Returns a note for each law whose clock `start: steady` puts ahead of the run's."""
    ahead = {law.title: law.head_start.seconds_ahead for law in conditions.laws.values()}
    text = (
        "start: steady puts the clock of the law {} ahead by {:g} s, so its ramps are over and whatever it "
        "schedules by now.time or now.tick comes that much earlier; define `started` to keep the run's clock"
    )
    return [Note("clock ahead", text.format(title, seconds)) for title, seconds in ahead.items() if seconds]


def unstarted(conditions: Conditions) -> Simulation:
    """Returns a simulation at tick 0 that has the grid in force."""
    load_kernel(sys.stderr)
    return Simulation(plan_from(conditions.as_written(), None, {}))


def solve(conditions: Conditions) -> tuple[ClosedLoop, Point]:
    """Returns the loop and its operating point, or raises NeedsRun."""
    _refuse(refusals.of_conditions(conditions))
    try:
        with np.errstate(all="ignore"):
            loop = ClosedLoop(unstarted(conditions), conditions)
            _refuse(refusals.of_laws(loop, loop.guess))
            common = list(refusals.common_integrators(loop, conditions.agents))
            if (point := loop.solve_from_start(common)) is None:
                raise NeedsRun(next(refusals.of_failure(loop)))
            _refuse(refusals.of_point(loop, point))
    except LawError as error:
        raise InputError(str(error)) from None
    except RuntimeError:
        raise NeedsRun(
            "the grid's circuit has no solution at nominal frequency, as at an undamped resonance"
        ) from None
    return loop, point


def _refuse(causes: Iterator[str]) -> None:
    if cause := next(causes, None):
        raise NeedsRun(cause)
