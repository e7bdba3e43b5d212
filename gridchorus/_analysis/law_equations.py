"""The agents' real laws over one cycle, as the equations w = h(w, y) for readings y."""

from typing import Any

import numpy as np
from scipy import sparse

from gridchorus._analysis import inference
from gridchorus._analysis.conditions import Conditions
from gridchorus._analysis.errors import NeedsRun
from gridchorus._analysis.grid_equations import GridEquations
from gridchorus._analysis.law_tick import LawTick
from gridchorus._analysis.warm_up import RecordedCycle
from gridchorus._simulation.simulation import Simulation
from gridchorus_plant.solver.matrices import Array

_NUDGE = 2.0**-16


class LawEquations:
    """The laws of a simulation, or new ones if it has not begun, at the time of `conditions`."""

    def __init__(self, simulation: Simulation, conditions: Conditions, grid: GridEquations, y: Array) -> None:
        self.conditions, self._grid = conditions, grid
        recorded = RecordedCycle(simulation, conditions, grid, y, conditions.cycles())
        if cycles := inference.longer_cycles(recorded, conditions, y):
            recorded = RecordedCycle(simulation, conditions, grid, y, conditions.cycles() | cycles)
        self.recorded, self.ticks, self.index = recorded, recorded.ticks, recorded.index
        self.cycle, self.start = recorded.cycle, recorded.start
        self.states = np.array([not phase and isinstance(owner, str) for phase, owner, _ in self.index], bool)
        """This marks the entries of w that are an agent's states as a cycle begins."""
        self.held = np.array(self.held_at(0), int)
        """The commands are at these places in w."""
        self.controlled = np.array(
            [n for name in conditions.agents for n in grid.commands.index[name].values()], int
        )
        """The same commands are at these places in u. Those of an absent agent stay as they are."""
        steps = self._clock_steps(y)
        self.clocks = steps != 0
        """This marks the states that count the time, and so never rest."""
        for place in () if simulation.plant.tick else np.flatnonzero(steps):
            if (name := str(list(self.index)[place][1])) in conditions.began:
                raise NeedsRun(f"the law of {name} counts the time since it last began")
            elapsed = conditions.time + conditions.laws[name].head_start.seconds_ahead
            self.start[place] += steps[place] * elapsed / (self.cycle * conditions.period)
        self.scale = self._typical_sizes(y)

    def held_at(self, phase: int) -> list[int]:
        """Returns the places in w of the commands that are in force as this tick of the cycle begins."""
        commands = self._grid.commands.index
        return [
            self.index[phase, name, f"held.{key}"]
            for name in self.conditions.agents
            for key in commands[name]
        ]

    def next(self, w: Array, y: Array, *, strict: bool = False) -> Array:
        """Returns h(w, y), in which every tick takes its inputs from w."""
        new = np.empty(len(w))
        for tick in self.ticks:
            new[tick.outputs] = tick.play(tick.gather(w, y), strict=strict)
        return new

    def input_scale(self, tick: LawTick) -> Array:
        return tick.gather(self.scale, self._grid.readings.scale)

    def steps(self, tick: LawTick, inputs: Array, size: float) -> Array:
        """Returns about `size` per unit for each input, as a power of two, which adds without rounding."""
        return size * 2 ** np.round(np.log2(np.maximum(self.input_scale(tick), abs(inputs) / 64)))

    def blocks(self, w: Array, y: Array, size: float = _NUDGE) -> list[Array]:
        """Returns the slopes of each tick's outputs by its inputs."""
        inputs = ((tick, tick.gather(w, y)) for tick in self.ticks)
        return [tick.slopes(own, self.steps(tick, own, size)) for tick, own in inputs]

    def columns(self, tick: LawTick) -> Array:
        """Returns the columns of `jacobian` that belong to the inputs of one tick."""
        return np.r_[tick.inputs, len(self.start) + np.array(list(tick.readings.values()), int)]  # type: ignore[no-any-return]

    def jacobian(self, blocks: list[Array]) -> Any:
        """Assembles the blocks into the sparse derivative of h by w and then by y."""
        size, entries = len(self.start), [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for tick, block in zip(self.ticks, blocks, strict=True):
            rows, columns = np.nonzero(block)
            entries.append((block[rows, columns], tick.outputs[rows], self.columns(tick)[columns]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array(
            (values, (rows, columns)), shape=(size, size + len(self._grid.readings.scale))
        )

    def _played(self, w: Array, y: Array) -> Array:
        """Returns w one cycle later, with each tick taking the outputs of those before it."""
        w = w.copy()
        for tick in self.ticks:
            w[tick.outputs] = tick.play(tick.gather(w, y))
        return w

    def _clock_steps(self, y: Array) -> Array:
        """Returns the gain per cycle of each state that gains the same whatever is read, and else zero."""
        # Readings without a unit, like a charge, only shrink, so that they stay within their range.
        scale, chance = self._grid.readings.scale, np.random.default_rng(0).uniform(-0.3, 0.3, (2, len(y)))
        first, second = np.where(scale == 1, y * (1 - abs(chance)), y + scale * chance)
        once = self._played(self.start, first)
        steps: Array = (
            (once - self.start)
            * self.states
            * np.isclose(self._played(once, second) - once, once - self.start, 1e-6, 0)
        )
        steps[self.held] = 0
        return steps

    def _typical_sizes(self, y: Array) -> Array:
        """Returns one per unit for each entry of w, as how far one per unit of the readings moves it."""
        nudge = _NUDGE * self._grid.readings.scale * np.random.default_rng(0).uniform(1, 2, len(y))
        plain = nudged = self.start
        for _ in range(3):
            plain, nudged = self._played(plain, y), self._played(nudged, y + nudge)
        sizes = np.maximum(abs(plain) / 64, abs(nudged - plain) / _NUDGE)
        largest: dict[object, float] = {}
        for key, size in zip(self.index, sizes.tolist(), strict=True):
            for group in (key[1:], _last_name(key[2])):
                largest[group] = max(size, largest.get(group, 0))
        # A copy that the change has yet to reach is sized like the other values of its name.
        for key in self.index:
            largest[key[1:]] = max(largest[key[1:]], largest[_last_name(key[2])] / 100)
        for name, own in self._grid.commands.index.items():
            largest |= {(name, f"held.{key}"): self._grid.commands.scale[n] for key, n in own.items()}
        return np.array([largest[key[1:]] or 1.0 for key in self.index])


def _last_name(state: str) -> str:
    """Returns the last part of a dotted name that is not an index."""
    return next(part for part in reversed(("", *state.split("."))) if not part.isdigit())
