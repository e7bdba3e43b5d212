"""The cases in which the laws and switches in force do not decide the operating point."""

import copy
import math
from collections.abc import Iterable, Iterator

import numpy as np

from gridchorus._analysis import inference
from gridchorus._analysis.closed_loop import ClosedLoop, Point
from gridchorus._analysis.conditions import Conditions
from gridchorus._analysis.smoothness import require_fixed_states
from gridchorus._scenario.checks.law_cautions import graph_cautions
from gridchorus_plant.solver.matrices import Array

_SAME, _SHIFT = 1e-6, 1e-3
"""Points are the same within the first of these, per unit, and states are shifted by the second."""
_DECADES, _GAIN, _OVERLOAD, _FASTEST = 6, 1e4, 10, 1e6
"""Beyond these a size is extreme: the spread of a device's sizes, two in per unit, and a rate in 1/s."""
_GAP = 0.5
"""A lossy link is taken to be silent for this many seconds now and then."""


def of_conditions(conditions: Conditions) -> Iterator[str]:
    """Yields the causes that the scenario alone shows."""
    for lie in conditions.state.graph.lies:
        yield f"a tamper event is in force ({lie.describe()})"
    for name, device in conditions.devices.items():
        if device and name not in conditions.agents:
            how = "paused" if conditions.state.alive[name] else "dead"
            yield f"the agent of {name} is {how}, and the setpoints that it left depend on history"
    yield from unknown_positions(conditions)
    for a, b in conditions.channels:
        if (b, a) not in conditions.channels and conditions.laws[b].two_way:
            yield f"{b} hears {a} but not the reverse, so what they estimate depends on history"
    if conditions.has_history:
        yield from graph_cautions(conditions.spec, conditions.agents, conditions.channels)


def unknown_positions(conditions: Conditions) -> Iterator[str]:
    """Yields a cause for each switch whose position only a run can tell."""
    grid, devices = conditions.spec.grid, conditions.state.devices
    for name, key in conditions.state.agents.items():
        if conditions.time and key and key[0] in devices:
            device = devices[key[0]][key[1]]
            if any(command.switch for command in device.commands(grid).values()):
                yield f"the agent {name} may have switched the {device.noun} {key[1]}"
    switched = {event.subject for event in conditions.events if event.do in ("open_line", "close_line")}
    for name, line in grid.lines.items():
        if line.sync and name in switched and devices["lines"][name].in_service:
            yield f"the relay of {name} decides whether and when it closes"
    for name, device in (item for named in devices.values() for item in named.items()):
        relay = device.relay if device.forms_grid and device.in_service else None
        if (
            relay
            and conditions.time
            and conditions.has_history
            and (relay.wait is not None or not relay.dead_bus)
        ):
            yield f"the relay of {name} decides whether and when it closes"


def of_laws(loop: ClosedLoop, point: Point) -> Iterator[str]:
    """Yields the causes that need no solution, and so hold at any point."""
    conditions, replays, constant = loop.conditions, loop.replays(point), loop.named(loop.constant)
    changed = {event.subject for event in conditions.events if not event.on_links}
    changed |= {profile.name for profile in conditions.spec.device_profiles}
    if loop.grid.in_step and (
        names := changed & {name for _, name in loop.grid.formers if name not in conditions.laws}
    ):
        yield f"the angle between {min(names)} and another source depends on history"
    for a, b in sorted(conditions.ever_heard - conditions.channels.keys()):
        if b in replays:
            moving = {key: x for key, x in replays[b].law.states().items() if (b, key) not in constant}
            if inference.holds_last_message(replays[b], a, conditions.laws[a].fields, moving):
                yield f"{b} holds the last message of {a}, which depends on history"
    for group in conditions.groups if conditions.has_history else ():
        sharing = {name for name in group if common_integrators(loop, [name])}
        for a, b in sorted(edge for edge in conditions.ever_faulty if edge[1] in sharing):
            yield f"messages from {a} to {b} have been late or lost, or false, which biases its law for good"
        for name in sorted(sharing & {*conditions.began, *conditions.interrupted}):
            yield f"{name} began afresh or was changed during the run, so its share depends on history"
        starts = set(common_integrators(loop, group).values())
        for earlier, until in conditions.earlier_groups.items():
            if sharing & earlier and sharing - earlier and until > min(starts):
                pair = f"{min(sharing & earlier)} and {min(sharing - earlier)}"
                yield f"{pair} were not linked until {until:g} s, so their shares depend on history"
        if len(starts) > 1:
            yield "integrators with one aim started at different times, so their shares depend on history"
    for replay in replays.values():
        if cause := replay.law.needs_run(replay.now, conditions.has_history):
            yield cause


def of_point(loop: ClosedLoop, point: Point) -> Iterator[str]:
    """Yields the reasons not to believe that a run would rest at this solution."""
    grid, laws, conditions = loop.grid, loop.laws, loop.conditions
    volts, nominal = loop.metered(point, "v"), conditions.spec.grid
    if volts.min() < 1e-4 * nominal.voltage:
        yield f"the laws leave {grid.formers[volts.argmin()][1]} dead, as before a ramp"
    if abs(point.z[grid.slips]).max() > nominal.omega / 2 or volts.max() > 10 * nominal.voltage:
        yield "it is so far from nominal voltage or frequency that a run would count as diverged"
    buses = dict(zip(grid.buses, grid.voltages(point.z), strict=True))
    devices = (grid.network.parts[key].device for key in grid.keys)
    ends = [[buses[bus] for bus in one.terminals.values()] for one in devices if one.in_service]
    if (angle := abs(np.angle([own[0] * own[-1].conjugate() for own in ends])).max()) > math.pi / 4:
        yield f"Newton's method finds none, but for one with {math.degrees(angle):.0f}° across a line"
    require_fixed_states(loop, point)
    yield from of_laws(loop, point)
    yield from of_limits(loop, point)
    for phase in range(1, laws.cycle):
        swings = abs(point.w[laws.held_at(phase)] - point.w[laws.held]) > _SAME * laws.scale[laws.held]
        for name in (grid.commands.owners[n] for n in laws.controlled[swings]):
            yield f"the setpoints of {name} would swing, as at a limit or with a stage on only some CIGs"
    yield from _of_history(loop, point)


def of_limits(loop: ClosedLoop, point: Point) -> Iterator[str]:
    """Yields each limit, trip and switch that would act at the point, and each reading that cannot rest."""
    grid, held, before = loop.grid, loop.held(point), loop.held(loop.guess)
    for name, key in loop.conditions.devices.items():
        for word, command in (
            grid.network.parts[key].device.commands(grid.network.grid).items() if key else ()
        ):
            n = grid.commands.index[name][word]
            if command.switch and abs(held[n] - before[n]) > _SAME:
                yield f"{name} would switch its device"
            if not command.minimum - _SAME <= held[n] <= command.maximum + _SAME:
                yield f"{name} would set {word} to {held[n]:.3g}, beyond its range"
    if grid.between:
        loop.classify(point)
    for n in np.flatnonzero(loop.matters[len(point.w) :]).tolist():
        if (reading := grid.readings.variables[n]).device in grid.between and reading.unit == "rad":
            yield f"{grid.readings.owners[n]} acts on the angle between two islands"
    loop.readings(point)
    # Limits act within a step.
    (network := copy.deepcopy(grid.network)).advance(1)
    for device, key in enumerate(grid.keys):
        record, name = network.record(key), grid.variables.owner(device)
        if "limited" in record.dtype.names and record["limited"]:
            yield f"{name} would be at {network.parts[key].device.limit_reached(record)}"
        for stage in network.parts[key].device.trips(network.grid):
            if stage.sign * (grid.network.record(key)[stage.quantity] - stage.level) > 0:
                yield f"{name} would trip on {stage.reason}"


def _of_history(loop: ClosedLoop, point: Point) -> Iterator[str]:
    laws, conditions, replays = loop.laws, loop.conditions, loop.replays(point)
    for name, replay in replays.items():
        if lossy := {a for (a, b), channel in conditions.channels.items() if b == name and channel.random}:
            gap = min(max(round(_GAP / conditions.laws[name].period), 1), 20)
            sizes = loop.grid.commands.of(name, loop.grid.commands.scale)
            if inference.moved_by_chance(replay, lossy, gap, {key: _SAME * x for key, x in sizes.items()}):
                yield f"{name} rests only while every message comes on time, so chance moves the point"
    loop.classify(point)
    constant, clocks = loop.named(loop.constant), loop.named(laws.clocks)
    # The states that stand still now may have moved under other settings.
    kept = clocks | (constant & loop.named(loop.matters))
    for name in sorted(conditions.interrupted & {name for name, _ in kept}):
        yield f"the law of {name} keeps a value from before its pause or change, which depends on history"
    for name in inference.remembering(replays, conditions, constant, clocks):
        yield f"the law of {name} keeps a flag, a count or an earlier reading, which depends on history"
    if conditions.has_history and not (unique := _is_unique(loop, point)):
        yield from _extreme_gains(loop)
        apart = len(conditions.groups) > len(set(loop.grid.island))
        who = "CIGs that share an island but cannot hear each other" if apart else "integrators with one aim"
        doubt = ", or else the grid is too large or too stiff for Newton's method to tell" * (unique is None)
        yield f"how {who} divide the load depends on history{doubt}"


def _is_unique(loop: ClosedLoop, point: Point) -> bool | None:
    """Shifts the laws' states as history might have. Says whether the grid comes back, if it rests at all."""
    laws, conditions = loop.laws, loop.conditions
    # States that no reading moves, as in agreeing on an average, are shifted by what befalls messages.
    disturbed = bool(conditions.ever_faulty or conditions.began or conditions.interrupted)
    free = laws.states & (loop.driven | (disturbed & ~loop.constant & ~laws.clocks))
    declared = {name: own for name in conditions.agents if (own := _integrators(loop, name))}
    for (_, name, _), place in laws.index.items():
        free[place] &= name not in declared or declared[name].get(place, 0) is None
    chance = np.random.default_rng(0).uniform(1, 2, len(free))
    other = loop.solve(point, point.w + free * _SHIFT * chance * np.maximum(laws.scale, abs(point.w)))
    return None if other is None else loop.distance(point, other) < _SAME


def common_integrators(loop: ClosedLoop, names: Iterable[str]) -> dict[int, float]:
    """Returns the start time of each integrator that linked agents move alike, by its place in w."""
    declared = (item for name in names for item in _integrators(loop, name).items())
    return {place: start for place, start in declared if start is not None and loop.driven[place]}


def _integrators(loop: ClosedLoop, name: str) -> dict[int, float | None]:
    declared = {(0, name, f"law.{key}"): x for key, x in loop.conditions.laws[name].integrators.items()}
    return {loop.laws.index[key]: start for key, start in declared.items() if key in loop.laws.index}


def of_failure(loop: ClosedLoop) -> Iterator[str]:
    """Yields the likely reasons why Newton's method has found no point, the most specific first."""
    grid, laws, asked = loop.grid, loop.laws, loop.held(loop.guess)
    asked[laws.controlled] = laws.next(loop.guess.w, y := loop.readings(loop.guess))[laws.held]
    rates = abs(grid.jacobian(loop.guess.z, asked).rates * np.r_[grid.scale, grid.commands.scale]).tocsr()
    asked = abs(asked / grid.commands.scale)
    for extreme in _extremes(loop, asked, rates):
        yield f"Newton's method finds none, and {extreme}"
    # The voltage follows V*, or P* under a primary control that does not read V*.
    reads_v = rates[:, grid.size + np.array(grid.commands.named("v"), int)].count_nonzero()
    if (raising := grid.commands.named("v" if reads_v else "p")) and asked[raising].max() < 1e-6:
        yield f"at {loop.conditions.time:g} s the laws leave the grid dead, as before their ramps begin"
    volts = abs(grid.voltages(loop.latest.z)) / loop.conditions.spec.grid.voltage
    if 0.5 < volts.min() <= volts.max() < 1.5:
        yield from of_laws(loop, loop.latest)
    for n in (n for n in grid.readings.named("charge") if not y[n]):
        yield f"the battery of {grid.readings.owners[n]} is empty"
    if loop.creeping is not None:
        _, owner, state = list(laws.index)[loop.creeping]
        yield f"{owner}.{state} keeps creeping: a gain is too small to compute with, or it never rests"
    yield (
        "Newton's method finds none, as when an island's loads cannot take the power that its "
        "CIGs are set to, a limit acts, or two controls pull against each other"
    )


def _extremes(loop: ClosedLoop, asked: Array, rates: Array) -> Iterator[str]:
    """Yields what is far from any usual size. The commands and the grid's Jacobian are in per unit."""
    grid = loop.grid
    if (spread := grid.spread())[0] >= _DECADES:
        yield spread[1]
    yield from _extreme_gains(loop)
    for n in sorted({*np.flatnonzero(asked > _OVERLOAD)} - {*grid.commands.named("omega")}):
        yield f"the law of {grid.commands.owners[n]} asks for {asked[n]:.2g} per unit, so check its settings"
    drawn = abs(grid.metered(loop.guess.z, loop.held(loop.guess)) / grid.meters.scale)
    for name, own in grid.meters.index.items():
        if (power := max(drawn[own["p"]], drawn[own["q"]])) > _OVERLOAD:
            yield f"at nominal voltage {name} would carry {power:.2g} times its rating, so check the loads"
    # A primary control acts by way of the slow states and the setpoints.
    fastest = rates[:, grid.slow.start :].max(axis=1).toarray().ravel()
    fastest[grid.slow] = rates[grid.slow].max(axis=1).toarray().ravel()
    for row in np.flatnonzero((fastest > _FASTEST * grid.mass * grid.scale) & (grid.mass > 0)):
        yield f"{grid.labels[row].removesuffix('_d')} moves too fast, so check the gains that act on it"


def _extreme_gains(loop: ClosedLoop) -> Iterator[str]:
    laws, gains = loop.laws, [(0.0, "")]
    for tick, block in zip(laws.ticks, laws.blocks(loop.guess.w, loop.readings(loop.guess)), strict=True):
        sizes, commands = laws.input_scale(tick), slice(len(tick.commands))
        gains.append((abs(block[commands] * sizes / sizes[commands, None]).max(initial=0), tick.name))
    if (largest := max(gains))[0] > _GAIN:
        yield f"the law of {largest[1]} has a gain of {largest[0]:.2g} per unit, so check its settings"
