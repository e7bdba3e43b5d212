"""The plan of a run that begins at the operating point."""

from dataclasses import replace

from gridchorus._analysis.closed_loop import ClosedLoop, Point
from gridchorus._analysis.conditions import Conditions
from gridchorus._analysis.errors import NeedsRun
from gridchorus._analysis.steady import head_starts, solve
from gridchorus._errors import InputError
from gridchorus._scenario.model import Spec
from gridchorus._simulation.plan import Plan, plan_from
from gridchorus._simulation.simulation import Recording, Simulation
from gridchorus_agents.registry import LawError
from gridchorus_plant.config import InitialState, Phasor
from gridchorus_plant.plant import Diverged
from gridchorus_wire.messages import SETPOINTS, Setpoints, Values
from gridchorus_wire.participant import Failure
from gridchorus_wire.units import LARGEST

_FLAT = 1e-4
"""The integrator's own error moves a grid that is off nominal frequency by less than this, per unit."""


def steady_plan(spec: Spec) -> Plan:
    """Returns the plan, in which events of tick 0 on links have acted, and the others are a step."""
    conditions = Conditions(spec, 0.0, initial=True)
    histories = {name: replace(law.head_start, heard={}) for name, law in conditions.laws.items()}
    presets: dict[str, Values] = {name: {} for name in conditions.agents}
    start = None

    def plan_of(spec: Spec) -> Plan:
        plan = plan_from(spec, start, presets)
        agents = {name: replace(own, past=histories[name]) for name, own in plan.agents.items()}
        plant = replace(plan.plant, notes=(*plan.plant.notes, *head_starts(conditions)))
        return replace(plan, agents=agents, plant=plant)

    if not conditions.live:
        return plan_of(conditions.noisy_spec)
    try:
        loop, point = solve(conditions)
        laws, start = loop.laws, _initial_state(loop, point)
        histories |= {name: replace(histories[name], ticks=laws.recorded.warm_up) for name in presets}
        for (a, b), channel in conditions.channels.items():
            histories[b].heard[a] = channel.rounds, [{} for _ in range(laws.cycle)]
        for (phase, owner, name), value in zip(laws.index, point.w.tolist(), strict=True):
            if isinstance(owner, tuple):
                histories[owner[1]].heard[owner[0]][1][phase][name] = value
            elif not phase and name.startswith("law."):
                presets[str(owner)][name.removeprefix("law.")] = value
        # A battery's charge does move, and a law may follow it.
        trial = conditions.as_written()
        endless = {
            name: replace(cig, battery=cig.battery and replace(cig.battery, capacity=LARGEST))
            for name, cig in trial.cigs.items()
        }
        _require_flat(loop, point, plan_of(replace(trial, cigs=endless, events=tuple(conditions.events))))
    except (NeedsRun, Diverged, LawError, Failure) as error:
        cause = error.cause if isinstance(error, NeedsRun) else f"a trial of it failed ({error})"
        raise InputError(f"start: there is no steady start, as {cause}; use start: dead") from None
    return plan_of(conditions.noisy_spec)


def _require_flat(loop: ClosedLoop, point: Point, plan: Plan) -> None:
    grid, simulation = loop.grid, Simulation(plan)
    expected = grid.metered(point.z, loop.held(point))
    for _ in range(loop.laws.cycle + 1):
        simulation.step(Recording())
        errors = abs(grid.metered_in(simulation.plant.network) - expected) / grid.meters.scale
        if not errors.max() < _FLAT:
            raise NeedsRun(
                f"{grid.meters.owners[errors.argmax()]} leaves the operating point at once: that is very "
                "unstable, or its law keeps a state outside its attributes"
            )


def _initial_state(loop: ClosedLoop, point: Point) -> InitialState:
    grid, network, held = loop.grid, loop.grid.network, loop.held(point)
    grid.rates(point.z, held)
    states: dict[str, dict[str, dict[str, Phasor]]] = {}
    for key in grid.keys:
        layout, own = network.parts[key].layout, states.setdefault(key[0], {}).setdefault(key[1], {})
        for name in (*layout.fast, *layout.terminals, *layout.slow):
            real, imag = network.memory[network.place(key, name) :][:2].tolist()
            own[name] = real, 0.0 if name in layout.slow else imag
    live = {bus: (v.real, v.imag) for bus, v in zip(grid.buses, grid.voltages(point.z).tolist(), strict=True)}
    commands = {name: grid.commands.of(name, held) for name, keys in grid.commands.index.items() if keys}
    for name, values in commands.items():  # rounding may leave a command a hair beyond its range
        device = loop.conditions.devices[name]
        for word, command in network.parts[device].device.commands(network.grid).items() if device else ():
            values[word] = min(max(values[word], command.minimum), command.maximum)
    setpoints = {
        name: Setpoints(**commands.pop(name)) for name in [*commands] if (*commands[name],) == SETPOINTS
    }
    buses = dict.fromkeys(network.buses, (0.0, 0.0)) | live
    return InitialState(buses=buses, states=states, held=setpoints, commands=commands)
