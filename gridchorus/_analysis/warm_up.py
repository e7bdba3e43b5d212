"""Plays the agents at constant readings until each knows its neighbours, and records one cycle of that."""

import copy
import itertools
import math
from collections import defaultdict
from dataclasses import replace

import msgspec
import numpy as np

from gridchorus._analysis.conditions import Conditions
from gridchorus._analysis.errors import NeedsRun, NotSmooth
from gridchorus._analysis.grid_equations import GridEquations
from gridchorus._analysis.law_tick import LawTick, measuring
from gridchorus._analysis.python_law import LawCopy, as_values, stopped
from gridchorus._simulation.agents import Agents
from gridchorus._simulation.simulation import Simulation
from gridchorus_broker.links import Links
from gridchorus_plant.solver.matrices import Array
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.communication import Communication, Edge, FaultChange, OneWay
from gridchorus_wire.messages import Measurement, Values
from gridchorus_wire.units import first_tick

_LONGEST = 5000
"""Neither a delay nor a cycle may have more ticks than this."""
_FILLING = 500
"""A law's buffers, such as that of a moving average, may grow for this many ticks."""


class RecordedCycle:
    """One cycle of all agents, and the vector w of their variables.

    For each tick of the cycle, w has each agent's states and the values that it sends on each link. The laws
    are those of the simulation if it has begun, and new ones otherwise. `cycles` has each law's own cycle.
    """

    def __init__(
        self,
        simulation: Simulation,
        conditions: Conditions,
        grid: GridEquations,
        y: Array,
        cycles: dict[str, int],
    ) -> None:
        self._simulation, self._conditions, self._grid = simulation, conditions, grid
        self._clocks = {
            name: simulation.plan.agents[name].clock or AgentClock() for name in conditions.agents
        }
        self.cycle = math.lcm(*(ticks * self._clocks[name].every for name, ticks in cycles.items()))
        delay = max((channel.rounds for channel in conditions.channels.values()), default=0)
        if max(delay, self.cycle) > _LONGEST:
            what = "a link's delay" if delay > _LONGEST else "the cycle of the laws"
            raise NeedsRun(f"{what} is longer than {_LONGEST:,} ticks")
        slowest = max((clock.every for clock in self._clocks.values()), default=1)
        self.warm_up = self.cycle * (2 + math.ceil(3 * (delay + slowest) / self.cycle))
        """In this many ticks a message goes there, back and there again."""
        self.ticks: list[LawTick] = []
        self._said: dict[tuple[int, Edge], Values] = {}
        start = self._play(y)

        found: dict[tuple[int, object, str], float] = {}
        for n, tick in enumerate(self.ticks):
            own = {key: start[tick.name].get(key, x) for key, x in tick.states.items()}
            found |= {(n // len(self._clocks), tick.name, key): x for key, x in own.items()}
        for (phase, (a, b)), values in self._said.items():
            found |= {(phase, (a, b), key): x for key, x in values.items()}
            some = 0 < len(values) < len(conditions.laws[a].fields)
            if some and conditions.state.graph.links[a, b].faults.bandwidth:
                raise NotSmooth(f"the law of {a} sends only some of its fields over a link with a bandwidth")
        self.index = {key: n for n, key in enumerate(found)}
        """This gives the place in w by phase, owner and name. The owner is an agent or a link."""
        self.start = np.array(list(found.values()))
        """This is w as the laws begin."""
        self._connect()

    def carried(self) -> list[tuple[int, int]]:
        """Returns what one cycle hands to the next, as places in w with their ages in cycles."""
        oldest: dict[int, int] = {}
        for tick in self.ticks:
            for place, lag in zip(tick.inputs.tolist(), tick.lags, strict=True):
                oldest[place] = max(lag, oldest.get(place, 0))
        own = [(n, 0) for (phase, owner, _), n in self.index.items() if not phase and isinstance(owner, str)]
        return own + [(place, age) for place, lag in oldest.items() for age in range(1, lag + 1)]

    def _agents(self) -> Agents:
        """Returns the agents on links of constant delay, with their clocks standing at the chosen time."""
        conditions, plan, period = self._conditions, self._simulation.plan, self._conditions.period
        late = {edge: channel.rounds * period for edge, channel in conditions.channels.items()}
        communication = Communication(
            period=period,
            links=tuple(OneWay(from_=a, to=b) for a, b in late),
            per_link=tuple(FaultChange(link=edge, one_way=True, delay=x) for edge, x in late.items() if x),
        )
        links = replace(plan.links, communication=communication, profiles=())
        if self._simulation.plant.tick:
            agents = copy.copy(self._simulation.agents)
            agents.links, agents.controllers = Links(links), copy.deepcopy(agents.controllers)
            return agents
        configs, first = {}, first_tick(conditions.time, period) - self.warm_up
        for name, config in plan.agents.items():
            ahead = conditions.laws[name].head_start
            ticks = ahead.ticks_ahead + first // (config.clock.every if config.clock else 1)
            configs[name] = stopped(replace(config, past=replace(ahead, ticks_ahead=ticks)), conditions.time)
        return Agents(configs, links)

    def _play(self, y: Array) -> dict[str, Values]:
        """Records the ticks and the messages of the last cycle, and returns each agent's first states."""
        conditions, grid, plant = self._conditions, self._grid, self._simulation.plant
        agents, clocks, true = self._agents(), self._clocks, plant.measure()
        epochs = {name: plant.ports[name].epoch for name in clocks}
        ports = {name: plant.ports[name] for name in clocks}
        held = {
            name: as_values(one.held if one.takes_setpoints else one.held_commands)
            for name, one in ports.items()
        }
        start = {name: {f"held.{key}": x for key, x in own.items()} for name, own in held.items()}

        def law(name: str) -> LawCopy:
            return LawCopy(agents.controllers[name], conditions.laws[name], epochs[name], true[name])

        for name in clocks:
            start[name] |= law(name).states()
        first, kept = plant.tick + self.warm_up, math.inf
        for tick in itertools.count(plant.tick):
            if tick == first + self.cycle:
                break
            if first - tick in (self.cycle, 0):
                before, kept = kept, sum(len(law(name).states()) for name in clocks)
                first += self.cycle * (tick == first and kept > before and tick < plant.tick + _FILLING)
            measured: dict[str, Measurement] = {}
            for name, clock in clocks.items():
                now = msgspec.structs.replace(true[name], tick=tick, time=conditions.time, limited=False)
                now, runs = measuring(now, grid.readings.of(name, y), held[name]), clock.runs(tick)
                measured |= {name: now} if runs else {}
                if tick >= first:
                    self.ticks.append(
                        LawTick(name, law(name), now, grid.readings.index[name], held[name], runs)
                    )
            for name, (commands, _) in agents.play(
                tick, measured, epochs, (), conditions.state.settings
            ).items():
                held[name] = held[name] | as_values(commands)
            for a, b in conditions.channels if tick >= first else ():
                common, each = agents.told.get(a, ({}, {}))
                self._said[tick - first, (a, b)] = common | each.get(b, {})
        return start

    def _connect(self) -> None:
        channels, count, cycle = self._conditions.channels, len(self._clocks), self.cycle
        senders, receivers = defaultdict(list), defaultdict(list)
        for a, b in channels:
            senders[b].append(a)
            receivers[a].append(b)
        for n, tick in enumerate(self.ticks):
            phase, name = n // count, tick.name
            arriving = sorted(
                (phase - channels[a, name].rounds - waited, a)
                for a in senders[name]
                for waited in range(self._clocks[name].every * tick.runs)
            )
            inbox = [(a, sent, list(self._said[sent % cycle, (a, name)])) for sent, a in arriving]
            outbox = {b: list(self._said[phase, (name, b)]) for b in receivers[name]}
            following = self.ticks[(n + count) % len(self.ticks)]
            tick.connect(self.index, phase, cycle, inbox, outbox, list(following.states))
