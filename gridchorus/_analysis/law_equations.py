"""The agents' real laws over one cycle, as equations w = next(w, measurements).

A cycle is the number of ticks after which all laws repeat what they do. w has, for each tick of it, each
agent's setpoints, the floats of its law, and the values that it sends. Everything else about a law, such as
its counters and flags, stays as it was in a rehearsal of that tick.
"""

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from msgspec.structs import astuple
from scipy import sparse

from gridchorus._analysis.conditions import Conditions, NeedsRun, NotSmooth
from gridchorus._analysis.cycle import Trial
from gridchorus._analysis.grid_equations import GridEquations
from gridchorus._analysis.law_tick import HELD, LawTick
from gridchorus._simulation.agents import Agents
from gridchorus._simulation.plan import Plan
from gridchorus._simulation.simulation import Simulation
from gridchorus_agents import Measurement, Setpoints, Site
from gridchorus_agents.attributes import floats, with_floats
from gridchorus_agents.controller import AgentConfig, Past
from gridchorus_broker.links import Links
from gridchorus_plant.solver.matrices import Array
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.communication import Communication, FaultChange, OneWay
from gridchorus_wire.units import first_tick

_LONGEST = 5000
"""Ticks, of a delay and of a cycle."""
_FILLING = 500
"""Ticks for which what a law keeps may grow."""
_AHEAD = 3600.0
"""Seconds that a law is taken to have run before a steady start, unless it has settings for that."""
_NUDGE = 2.0**-16


@dataclass(frozen=True, kw_only=True)
class _StoppedSite(Site):
    stop: float
    """No stage starts after this time."""

    def reached(self, time: float, now: Measurement) -> bool:
        return time <= self.stop and (now.time >= self.stop or super().reached(time, now))


def steady_past(conditions: Conditions, name: str) -> Past:
    """How far the clock of this CIG's law is ahead of the run's."""
    spec = conditions.spec
    control, period = spec.cigs[name].control, spec.period_of(name)
    law = conditions.laws[name]
    if spec.start != "steady" or law.started(control.settings) is not None:
        return Past()
    ticks = first_tick(max([_AHEAD, *(2 * time for time in law.milestones(control.settings))]), period)
    return Past(ticks_ahead=ticks, seconds_ahead=ticks * period)


def stopped(config: AgentConfig, time: float) -> AgentConfig:
    """No stage starts after `time` on the run's clock."""
    stop = time + (config.past.seconds_ahead if config.past else 0)
    return replace(config, site=_StoppedSite(**vars(config.site), stop=stop))


class LawEquations:
    """The laws are new, or taken from a `run`. Their clock stands at the time of `conditions`."""

    def __init__(
        self,
        plan: Plan,
        conditions: Conditions,
        grid: GridEquations,
        z: Array,
        held: Array,
        run: Simulation | None = None,
    ) -> None:
        self._plan, self.conditions, self._run, self._signal_scale = plan, conditions, run, grid.signal_scale
        sensors, self._charges = grid.rates(z, held)[1], grid.charges()
        self._rows = {name: 4 * n for n, name in enumerate(conditions.cigs)}
        self.names = [name for name in conditions.cigs if conditions.state.alive[name]]
        self._clocks = {name: plan.agents[name].clock or AgentClock() for name in self.names}
        self.cycle = 1
        declared = {}
        for name in self.names:
            control = conditions.cigs[name].control
            declared[name] = conditions.laws[name].cycle(control.settings, plan.agents[name].site.period)
        self._set_cycle({name: ticks or 1 for name, ticks in declared.items()})
        self._rehearse(sensors)
        found, tried = {}, {}
        for tick in self.ticks:
            control = conditions.cigs[tick.name].control
            kind = control.law, declared[tick.name] or repr(control.settings), tick.controller.law.site.period
            if tick.runs and tick.name not in found:
                if kind not in tried:
                    own = [
                        (t, self.gather(t, self.start, sensors)) for t in self.ticks if t.name == tick.name
                    ]
                    heard = [message for t, inputs in own for message in t.prepare(inputs)[2]]
                    trial = Trial(tick, self.gather(tick, self.start, sensors), heard)
                    tried[kind] = trial.cycle(declared[tick.name])
                    if conditions.laws[tick.name].started(control.settings) is None:
                        trial.require_steady_in_time()
                found[tick.name] = tried[kind]
        if self._set_cycle(found):
            self._rehearse(sensors)
        if not run:
            self._wind_clocks(sensors)
        self.clocks = self._clock_steps(sensors) != 0
        """Which entries of w count the time, and so never rest."""
        self.scale = self._typical_sizes(sensors)

    def gather(self, tick: LawTick, w: Array, sensors: Array) -> Array:
        """The inputs of one tick."""
        return np.concatenate([w[tick.inputs], sensors[self.sensors_of(tick.name)]])

    def sensors_of(self, name: str) -> slice:
        return slice(self._rows[name], self._rows[name] + len(HELD))

    def held_at(self, phase: int) -> list[int]:
        """Where in w the setpoints are, as this tick of the cycle begins."""
        return [self.index[phase, name, key] for name in self.names for key in HELD]

    def next(self, w: Array, sensors: Array, *, strict: bool = False) -> Array:
        new = np.empty(len(w))
        for tick in self.ticks:
            new[tick.outputs] = tick.play(self.gather(tick, w, sensors), strict=strict)
        return new

    def input_scale(self, tick: LawTick) -> Array:
        return self.gather(tick, self.scale, self._signal_scale)

    def blocks(self, w: Array, sensors: Array, size: float = _NUDGE) -> list[Array]:
        """The slope of each tick's outputs by its inputs."""
        return [
            tick.slopes(self.gather(tick, w, sensors), self.input_scale(tick), size) for tick in self.ticks
        ]

    def jacobian(self, blocks: list[Array]) -> sparse.csr_array:
        """Of `next`. The columns are w, then the measurements."""
        size, entries = len(self.start), [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for tick, block in zip(self.ticks, blocks, strict=True):
            rows, columns = np.nonzero(block)
            inputs = self.gather(tick, np.arange(size), size + np.arange(len(self._signal_scale)))
            entries.append((block[rows, columns], tick.outputs[rows], inputs[columns]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(size, size + len(self._signal_scale)))

    def past(self, w: Array) -> tuple[dict[str, Past], dict[str, dict[str, float]]]:
        """What puts each agent at w at tick 0: its past, and the floats of its law."""
        pasts = {name: steady_past(self.conditions, name) for name in self.conditions.spec.cigs}
        pasts |= {name: replace(pasts[name], ticks=self._length) for name in self.names}
        presets: dict[str, dict[str, float]] = {name: {} for name in self.names}
        for (a, b), channel in self.conditions.channels.items():
            pasts[b].heard[a] = channel.rounds, [{} for _ in range(self.cycle)]
        for (phase, owner, name), value in zip(self.index, w.tolist(), strict=True):
            if isinstance(owner, tuple):
                pasts[owner[1]].heard[owner[0]][1][phase][name] = value
            elif not phase and name not in HELD:
                presets[str(owner)][name.removeprefix("law.")] = value
        return pasts, presets

    def _set_cycle(self, cycles: Mapping[str, int]) -> bool:
        before = self.cycle
        self.cycle = math.lcm(before, *(ticks * self._clocks[name].every for name, ticks in cycles.items()))
        delay = max((channel.rounds for channel in self.conditions.channels.values()), default=0)
        if max(delay, self.cycle) > _LONGEST:
            what = "a link's delay" if delay > _LONGEST else "the cycle of the laws"
            raise NeedsRun(f"{what} is longer than {_LONGEST:,} ticks")
        # For a message to go there, back and there again.
        slowest = max((clock.every for clock in self._clocks.values()), default=1)
        self._length = self.cycle * (2 + math.ceil(3 * (delay + slowest) / self.cycle))
        return self.cycle != before

    def _agents(self) -> Agents:
        """On links of constant delay."""
        conditions, plan, period = self.conditions, self._plan, self._plan.plant.period
        communication = Communication(
            period=period,
            links=tuple(OneWay(from_=a, to=b) for a, b in conditions.channels),
            per_link=tuple(
                FaultChange(link=edge, one_way=True, delay=channel.rounds * period)
                for edge, channel in conditions.channels.items()
                if channel.rounds
            ),
        )
        links = replace(plan.links, communication=communication, profiles=())
        if self._run:
            agents = copy.copy(self._run.agents)
            agents.links, agents.controllers = Links(links), copy.deepcopy(agents.controllers)
            return agents
        configs = {}
        for name, config in plan.agents.items():
            past, every = steady_past(conditions, name), config.clock.every if config.clock else 1
            ticks = past.ticks_ahead + (first_tick(conditions.time, period) - self._length) // every
            configs[name] = stopped(replace(config, past=replace(past, ticks_ahead=ticks)), conditions.time)
        return Agents(configs, links)

    def _rehearse(self, sensors: Array) -> None:
        """Plays rounds at constant measurements until every law knows its neighbours, and keeps the last."""
        agents, time, values = self._agents(), self.conditions.time, sensors.tolist()
        begin, epochs = 0, dict.fromkeys(self.names, 0)
        held = dict.fromkeys(self.names, Setpoints(omega=self.conditions.spec.grid.omega))
        if self._run:
            begin, stations = self._run.plant.tick, self._run.plant.stations
            epochs = {name: stations[name].epoch for name in self.names}
            held = {name: stations[name].held for name in self.names}
        first = begin + self._length
        start = {name: dict(zip(HELD, astuple(held[name]), strict=True)) for name in self.names}
        for name in self.names:
            controller = copy.copy(agents.controllers[name])
            if not self._run:
                controller.make_law_on_dead_grid(self._charges.get(name))
            elif not hasattr(controller, "law"):
                continue
            start[name] |= floats({"law": controller.law})
        self.ticks: list[LawTick] = []
        told, kept = {}, -1
        for now in itertools.count(begin):
            if now == first + self.cycle:
                break
            if first - now in (self.cycle, 0):
                # A law's buffer, as for a moving average, may still be filling.
                laws = [getattr(agents.controllers[name], "law", None) for name in self.names]
                before, kept = kept, len(floats(laws))
                first += self.cycle * (now == first and kept > before >= 0 and now < begin + _FILLING)
            measured = {
                name: Measurement(now, time, omega, v, p, q, False, held[name], self._charges.get(name))
                for name in self.names
                for omega, v, p, q in [values[self.sensors_of(name)]]
            }
            for name in self.names if now >= first else ():
                controller = copy.copy(agents.controllers[name])
                controller.law = with_floats(controller.law, {})
                runs = self._clocks[name].runs(now)
                self.ticks.append(LawTick(name, controller, measured[name], epochs[name], runs))
            measured = {name: own for name, own in measured.items() if self._clocks[name].runs(now)}
            held |= {name: reply[0] for name, reply in agents.play(now, measured, epochs).items()}
            told[now] = dict(agents.told)

        # The places in w, by tick of the cycle, owner (an agent or a link) and name.
        found: dict[tuple[int, object, str], float] = {}
        for tick in self.ticks:
            phase = tick.measurement.tick - first
            found |= {(phase, tick.name, key): start[tick.name].get(key, x) for key, x in tick.states.items()}
        said = {}
        for phase in range(self.cycle):
            for a, b in self.conditions.channels:
                common, each = told[first + phase].get(a, ({}, {}))
                said[phase, (a, b)] = common | each.get(b, {})
                found |= {(phase, (a, b), key): value for key, value in said[phase, (a, b)].items()}
                limited = self.conditions.state.graph.links[a, b].faults.bandwidth
                if limited and 0 < len(said[phase, (a, b)]) < len(self.conditions.laws[a].fields):
                    raise NotSmooth(
                        f"the law of {a} sends only some of its fields over a link with a bandwidth"
                    )
        self.index = index = {key: n for n, key in enumerate(found)}
        self.start = np.array(list(found.values()))
        """w as the laws begin."""
        senders: dict[str, list[str]] = {name: [] for name in self.names}
        receivers = copy.deepcopy(senders)
        for a, b in self.conditions.channels:
            senders[b].append(a)
            receivers[a].append(b)
        for n, tick in enumerate(self.ticks):
            phase, name = tick.measurement.tick - first, tick.name
            following = self.ticks[(n + len(self.names)) % len(self.ticks)]
            arriving = sorted(
                (phase - self.conditions.channels[a, name].rounds - waited, a)
                for a in senders[name]
                for waited in range(self._clocks[name].every * tick.runs)
            )
            inbox = [(a, sent, list(said[sent % self.cycle, (a, name)])) for sent, a in arriving]
            outbox = {b: list(said[phase, (name, b)]) for b in receivers[name]}
            tick.connect(index, phase, self.cycle, inbox, outbox, list(following.states))
        self.held = np.array(self.held_at(0), int)

    def _played(self, w: Array, sensors: Array) -> Array:
        """One cycle later."""
        w = w.copy()
        for tick in self.ticks:
            w[tick.outputs] = tick.play(self.gather(tick, w, sensors))
        return w

    def _clock_steps(self, sensors: Array) -> Array:
        """The gain in a cycle of each state that gains the same whatever is measured, and else zero."""
        change = self._signal_scale * np.random.default_rng(0).uniform(-0.3, 0.3, len(sensors))
        once = self._played(self.start, sensors + change)
        twice = self._played(once, sensors - change)
        own = [not phase and isinstance(owner, str) and key not in HELD for phase, owner, key in self.index]
        steps: Array = (once - self.start) * own * np.isclose(twice - once, once - self.start, 1e-6, 0)
        return steps

    def _wind_clocks(self, sensors: Array) -> None:
        """A law may keep the time in a float of its own, which has to say what it would in a run."""
        conditions, steps, keys = self.conditions, self._clock_steps(sensors), list(self.index)
        for place in np.flatnonzero(steps):
            if (name := str(keys[place][1])) in conditions.began:
                raise NeedsRun(f"the law of {name} counts the time since it last began")
            elapsed = conditions.time + steady_past(conditions, name).seconds_ahead
            self.start[place] += steps[place] * elapsed / (self.cycle * self._plan.plant.period)

    def _typical_sizes(self, sensors: Array) -> Array:
        """A law's floats have no units, so this sees how far a change of the measurements moves each."""
        nudge = _NUDGE * self._signal_scale * np.random.default_rng(0).uniform(1, 2, len(sensors))
        plain = nudged = self.start
        for _ in range(3):
            plain, nudged = self._played(plain, sensors), self._played(nudged, sensors + nudge)
        sizes = np.maximum(abs(plain) / 64, abs(nudged - plain) / _NUDGE)
        largest: dict[object, float] = {}
        for key, size in zip(self.index, sizes.tolist(), strict=True):
            for group in (key[1:], _namesake(key[2])):
                largest[group] = max(size, largest.get(group, 0))
        # A copy that the change has yet to reach has about the size of its namesakes.
        for key in self.index:
            largest[key[1:]] = max(largest[key[1:]], largest[_namesake(key[2])] / 100)
        for name in self.names:
            largest |= {(name, key): self._signal_scale[self._rows[name] + n] for n, key in enumerate(HELD)}
        return np.array([largest[key[1:]] or 1.0 for key in self.index])


def _namesake(state: str) -> str:
    """Its last name. The entries of a list have that of the list."""
    return next(part for part in reversed(("", *state.split("."))) if not part.isdigit())
