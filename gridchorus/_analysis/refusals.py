"""The cases in which the laws and switches in force do not decide the operating point."""

import contextlib
import math
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec.structs import astuple

from gridchorus._analysis.closed_loop import NEAR, ClosedLoop, Point
from gridchorus._analysis.conditions import Conditions, NotSmooth
from gridchorus._analysis.cycle import play_alone
from gridchorus._analysis.grid_equations import Jacobian
from gridchorus._analysis.law_tick import HELD, LawTick
from gridchorus._analysis.memory import holds_last_message, remembering
from gridchorus_agents import Setpoints
from gridchorus_agents.registry import LawError
from gridchorus_plant.solver.matrices import Array

_SAME = 1e-6
"""Per unit."""
_SHIFT = 1e-3
_DECADES, _GAIN, _OVERLOAD, _FASTEST = 6, 1e4, 10, 1e6
"""Beyond these a size is extreme: the spread of a device's sizes, two in per unit, and a rate in 1/s."""
_GAP = 0.5
"""Seconds without a message that a lossy link is taken to have now and then."""


def of_conditions(conditions: Conditions) -> Iterator[str]:
    yield from conditions.lies()
    for name in conditions.cigs:
        if not conditions.state.alive[name]:
            yield f"the agent of {name} is dead, and the setpoints that it left depend on history"
    for a, b in conditions.channels:
        if (b, a) not in conditions.channels and conditions.laws[b].two_way:
            yield f"{b} hears {a} but not the reverse, so what they estimate depends on history"


def of_laws(loop: ClosedLoop, point: Point) -> Iterator[str]:
    """What needs no solution, and so holds at any point."""
    laws, conditions, sensors = loop.laws, loop.laws.conditions, loop.sensors(point)
    ticks = _first_ticks(loop)
    for a, b in sorted(conditions.ever_heard - conditions.channels.keys()):
        if b in ticks and holds_last_message(loop, point, ticks[b], a):
            yield f"{b} holds the last message of {a}, which depends on history"
    for group in conditions.groups if conditions.has_past else ():
        sharing = {name for name in group if common_integrators(loop, [name])}
        for a, b in sorted(edge for edge in conditions.ever_faulty if edge[1] in sharing):
            yield f"messages from {a} to {b} have been late or lost, or false, which biases its law for good"
        for name in sorted(sharing & conditions.began.keys()):
            yield f"{name} began afresh during the run, so its share of the load depends on history"
        starts = set(common_integrators(loop, group).values())
        for earlier, until in conditions.earlier_groups.items():
            if sharing & earlier and sharing - earlier and until > min(starts):
                pair = f"{min(sharing & earlier)} and {min(sharing - earlier)}"
                yield f"{pair} were not linked until {until:g} s, so their shares depend on history"
        if len(starts) > 1:
            yield "integrators with one aim started at different times, so their shares depend on history"
    for tick in ticks.values():
        controller, measurement, _ = tick.prepare(laws.gather(tick, point.w, sensors))
        if cause := controller.law.needs_run(controller.as_seen(measurement), conditions.has_past):
            yield cause


def of_point(loop: ClosedLoop, point: Point) -> Iterator[str]:
    grid, laws, conditions = loop.grid, loop.laws, loop.laws.conditions
    sensors, nominal = loop.sensors(point), conditions.spec.grid
    if sensors[1::4].min() < 1e-4 * nominal.voltage:
        yield f"the laws leave {grid.cigs[sensors[1::4].argmin()]} dead, as before a ramp"
    if abs(point.z[grid.slips]).max() > nominal.omega / 2 or sensors[1::4].max() > 10 * nominal.voltage:
        yield "it is so far from nominal voltage or frequency that a run would count as diverged"
    if (angle := grid.widest_angle(point.z)) > math.pi / 4:
        yield f"Newton's method finds none, but for one with {math.degrees(angle):.0f}° across a line"
    require_smooth(loop, point)
    yield from of_laws(loop, point)
    if cause := grid.beyond_limits(point.z, loop.held(point)):
        yield cause
    for (phase, name, key), place in laws.index.items():
        if (
            phase
            and key in HELD
            and abs(point.w[place] - point.w[laws.index[0, name, key]]) > _SAME * laws.scale[place]
        ):
            yield f"the setpoints of {name} would swing, as at a limit or with a stage on only some CIGs"
    ticks = _first_ticks(loop)
    for name in sorted({b for (_, b), channel in conditions.channels.items() if channel.random}):
        lossy = {a for (a, b), channel in conditions.channels.items() if b == name and channel.random}
        inputs = laws.gather(ticks[name], point.w, sensors)
        if _moved_by_chance(ticks[name], inputs, laws.input_scale(ticks[name]), lossy):
            yield f"{name} rests only while every message comes on time, so chance moves the point"
    loop.classify(point)
    for name in remembering(loop, point):
        yield f"the law of {name} keeps a flag, a count or an earlier reading, which depends on history"
    if conditions.has_past and not _is_unique(loop, point):
        yield from _extreme_gains(loop)
        apart = len(conditions.groups) > len(set(grid.island))
        who = "CIGs that share an island but cannot hear each other" if apart else "integrators with one aim"
        yield f"how {who} divide the load depends on history"


def require_smooth(loop: ClosedLoop, point: Point, *, widely: bool = False) -> None:
    """Raises NotSmooth if what a law keeps or sends comes and goes. `widely` also looks for limits."""
    laws, sensors = loop.laws, loop.sensors(point)
    laws.next(point.w, sensors, strict=True)
    chance = np.random.default_rng(0).uniform(-0.1, 0.1, len(point.w))
    for tick in laws.ticks:
        # It may be silent at rest, and speak when something has moved.
        if (
            tick.runs
            and tick.outbox
            and not any(t.name == tick.name and any(t.outbox.values()) for t in laws.ticks)
        ):
            inputs = laws.gather(tick, point.w + chance * laws.scale, 1.01 * sensors)
            controller, measurement, _ = tick.prepare(inputs)
            with contextlib.suppress(LawError):
                if any(controller.tell(measurement, tick.epoch)):
                    raise NotSmooth(
                        f"the law of {tick.name} switches: it speaks only when something has moved"
                    )
    for size in (NEAR, 16 * NEAR, 256 * NEAR) if widely else ():
        loop.smooth_blocks(point, size)


def of_failure(loop: ClosedLoop) -> Iterator[str]:
    """Why Newton's method has found no point."""
    grid, laws = loop.grid, loop.laws
    asked = (laws.next(loop.guess.w, loop.sensors(loop.guess)) / laws.scale)[laws.held].reshape(-1, 4)
    jacobian = grid.jacobian(loop.guess.z, loop.held(loop.guess))
    if extreme := next(_extremes(loop, asked, jacobian), None):
        yield f"Newton's method finds none, and {extreme}"
    # The voltage follows V*, or P* under a primary control that does not read V*.
    reads_v = jacobian.rates[:, grid.size + 1 :: 4].count_nonzero()
    if abs(asked[:, 1 if reads_v else 2]).max() < 1e-6:
        yield f"at {laws.conditions.time:g} s the laws leave the grid dead, as before their ramps begin"
    volts = abs(grid.voltages(loop.latest.z)) / laws.conditions.spec.grid.voltage
    if 0.5 < volts.min() <= volts.max() < 1.5:
        yield from of_laws(loop, loop.latest)
    for name, charge in grid.charges().items():
        if not charge:
            yield f"the battery of {name} is empty"
    if loop.creeping is not None:
        _, owner, state = list(laws.index)[loop.creeping]
        yield f"{owner}.{state} keeps creeping: a gain is too small to compute with, or it never rests"
    yield (
        "Newton's method finds none, as when an island's loads cannot take the power that its "
        "CIGs are set to, a limit acts, or two controls pull against each other"
    )


def _extremes(loop: ClosedLoop, asked: Array, jacobian: Jacobian) -> Iterator[str]:
    """Names what is far from any usual size, at the first guess. `asked` are the setpoints, per unit."""
    grid = loop.grid
    if cause := grid.too_unequal(_DECADES):
        yield cause
    yield from _extreme_gains(loop)
    drawn = abs(loop.held(loop.guess) / grid.signal_scale).reshape(-1, 4)[:, 2:].max(axis=1)
    for name, setpoint, power in zip(grid.cigs, abs(asked[:, 1:]).max(axis=1), drawn, strict=True):
        if setpoint > _OVERLOAD:
            yield f"the law of {name} asks for {setpoint:.2g} per unit, so check its settings"
        if power > _OVERLOAD:
            yield f"at nominal voltage {name} would carry {power:.2g} times its rating, so check the loads"
    # A primary control acts by way of the slow states and the setpoints.
    rates = abs(jacobian.rates * np.r_[grid.scale, grid.signal_scale]).tocsr()
    fastest = rates[:, grid.slow.start :].max(axis=1).toarray().ravel()
    fastest[grid.slow] = rates[grid.slow].max(axis=1).toarray().ravel()
    for row in np.flatnonzero((fastest > _FASTEST * jacobian.mass * grid.scale) & (jacobian.mass > 0)):
        yield f"{grid.labels[row].removesuffix('_d')} moves too fast, so check the gains that act on it"


def _extreme_gains(loop: ClosedLoop) -> Iterator[str]:
    laws, gains = loop.laws, []
    for tick, block in zip(laws.ticks, laws.blocks(loop.guess.w, loop.sensors(loop.guess)), strict=True):
        sizes = laws.input_scale(tick)
        gains.append((abs(block[:4] * sizes / sizes[:4, None]).max(), tick.name))
    gain, name = max(gains)
    if gain > _GAIN:
        yield f"the law of {name} has a gain of {gain:.2g} per unit, so check its settings"


def common_integrators(loop: ClosedLoop, names: Iterable[str]) -> dict[int, float]:
    """Those that linked CIGs move alike, by their place in w, with the time at which each starts."""
    return {
        place: start
        for name in names
        for place, start in _integrators(loop, name).items()
        if start is not None and loop.driven[place]
    }


def _first_ticks(loop: ClosedLoop) -> dict[str, LawTick]:
    return dict(sorted({tick.name: tick for tick in reversed(loop.laws.ticks) if tick.runs}.items()))


def _integrators(loop: ClosedLoop, name: str) -> dict[int, float | None]:
    """Those that its law declares, by their place in w."""
    control, index = loop.laws.conditions.cigs[name].control, loop.laws.index
    declared = loop.laws.conditions.laws[name].integrators(control.settings).items()
    return {
        index[0, name, f"law.{key}"]: start for key, start in declared if (0, name, f"law.{key}") in index
    }


def _moved_by_chance(tick: LawTick, inputs: Array, scale: Array, lossy: set[str]) -> bool:
    """Whether a gap in the messages of these senders, or their doubles, change its setpoints."""
    outcomes = []
    for copies in (1, 0, 2):
        controller, measurement, inbox = tick.prepare(inputs)
        inbox = [message for message in inbox for _ in range(copies if message.sender in lossy else 1)]
        for later in range(min(max(round(_GAP / controller.law.site.period), 1), 20)):
            held = play_alone(tick, controller, measurement, inbox, later)[1]
        assert isinstance(held, Setpoints)
        outcomes.append(astuple(held))
    return bool((np.ptp(outcomes, axis=0) > _SAME * scale[:4]).any())


def _is_unique(loop: ClosedLoop, point: Point) -> bool:
    """Shifts the laws' states as history might have, and sees whether the grid comes back."""
    laws = loop.laws
    # States that no measurement moves, as in agreeing on an average, are shifted by what befalls messages.
    disturbed = bool(laws.conditions.ever_faulty or laws.conditions.began)
    free = loop.states & (loop.driven | (disturbed & ~loop.constant & ~laws.clocks))
    declared = {name: own for name in laws.names if (own := _integrators(loop, name))}
    for (_, name, _), place in laws.index.items():
        free[place] &= name not in declared or declared[name].get(place, 0) is None
    chance = np.random.default_rng(0).uniform(1, 2, len(free))
    other = loop.solve(point, point.w + free * _SHIFT * chance * np.maximum(laws.scale, abs(point.w)))
    return other is not None and loop.distance(point, other) < _SAME
