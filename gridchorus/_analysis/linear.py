"""The sampled closed loop, linearised over one cycle: the ticks after which the laws repeat themselves."""

from itertools import groupby

import numpy as np
from scipy import linalg

from gridchorus._analysis.closed_loop import ClosedLoop, Point
from gridchorus._analysis.conditions import NoModel
from gridchorus._analysis.linear_grid import LinearGrid
from gridchorus_plant.solver.matrices import Array

MAX_STATES = 4000
"""The work grows with the cube of this."""
_SAMPLES = 8
"""Of a mode's waveform, in a tick."""


class LinearLoop:
    """`matrix` takes the state through one cycle, per unit: the grid's, the agents', and the links'."""

    def __init__(self, loop: ClosedLoop, point: Point, grid: LinearGrid) -> None:
        laws, self.grid, self._loop = loop.laws, grid, loop
        self._period = laws.conditions.spec.communication.period
        self.duration, self.split = laws.cycle * self._period, len(grid.a)
        self._sensors = loop.sensors(point)
        blocks = loop.smooth_blocks(point)
        self._blocks = [
            block * laws.input_scale(tick) / laws.scale[tick.outputs, None]
            for tick, block in zip(laws.ticks, blocks, strict=True)
        ]

        # A state is a place in w and its age in cycles.
        oldest: dict[int, int] = {}
        for tick in laws.ticks:
            for place, lag in zip(tick.inputs.tolist(), tick.lags, strict=True):
                oldest[place] = max(lag, oldest.get(place, 0))
        self._own = [(place, 0) for place in np.flatnonzero(loop.states).tolist()]
        self._own += [(place, age) for place, lag in oldest.items() for age in range(1, lag + 1)]
        if (count := self.split + len(self._own)) > MAX_STATES:
            raise NoModel(
                f"the linear model would have {count:,} states, and `modes` takes {MAX_STATES:,}; "
                "use fewer CIGs or a shorter delay, or use `gridchorus run`"
            )
        keys, self.states, self.labels = list(laws.index), list(grid.states), []
        for place, age in self._own:
            phase, owner, name = keys[place]
            self.labels.append(f"{'>'.join(owner) if isinstance(owner, tuple) else owner}.{name}")
            self.states.append(self.labels[-1] + (f"[-{age * laws.cycle - phase}]" if age else ""))
        self.scale = np.concatenate([grid.scale, laws.scale[[place for place, _ in self._own]]])

        inputs = len(loop.controlled)
        both = np.block([[grid.a, grid.b[:, loop.controlled]], [np.zeros((inputs, self.split + inputs))]])
        self._rates, self._half_sample = both[: self.split], linalg.expm(both * self._period / _SAMPLES / 2)
        self._tick = np.linalg.matrix_power(self._half_sample, 2 * _SAMPLES)[: self.split]
        start = np.eye(count)
        self.matrix = self._cycle(start[: self.split], start[self.split :])[0]

    def at_rest(self) -> tuple[Array, Array]:
        """The agents alone, per unit: A and B of x⁺ = A x + B y, for measurements y that stay constant.

        y has one frequency for each island, then each CIG's V, P and Q.
        """
        island, count, unit = self._loop.grid.island, len(self._own), np.eye(len(self._sensors))
        # Clocks that drift read one frequency differently.
        readings = self._sensors[::4, None] * (island[:, None] == np.unique(island)) / self._sensors[0]
        measured = np.hstack([unit[:, ::4] @ readings, np.delete(unit, np.s_[::4], axis=1)])
        start = np.eye(count + measured.shape[1])
        both = self._cycle(np.zeros((0, len(start))), start[:count], measured @ start[count:])[0]
        return both[:, :count], both[:, count:]

    def unaliased(self, rates: Array, shapes: Array) -> Array:
        """Once a cycle, frequencies that differ by a multiple of 1/cycle look alike. Between, they do not.

        A mode is e^{st} times a function with the cycle's period, whose strongest harmonic tells which.
        """
        split, count = self.split, shapes.shape[1]
        sample, parts = self._half_sample @ self._half_sample, np.hstack([shapes.real, shapes.imag])
        moving, columns = np.argsort(-abs(shapes[:split]), axis=0)[:8], np.arange(count)
        waves, turning = list[Array](), np.zeros(count)

        def watched(values: Array) -> Array:
            decay = np.exp(-rates * (len(waves) + 0.5) * self._period / _SAMPLES)
            return (values[moving, columns] + 1j * values[moving, count + columns]) * decay  # type: ignore[no-any-return]

        for start in self._cycle(parts[:split], parts[split:])[1]:
            now = self._half_sample @ start
            for _ in range(_SAMPLES):
                turning += (watched(now).conj() * watched(self._rates @ now)).imag.sum(axis=0)
                waves.append(watched(now))
                now = sample @ now
        power = (abs(np.fft.fft(waves, axis=0)) ** 2).sum(axis=1)
        spacing = 2 * np.pi / self.duration
        frequency = rates.imag + spacing * power.argmax(axis=0)
        # The samples leave a multiple of their own rate open. The mean speed of rotation settles that.
        speed = turning * len(waves) / np.maximum(power.sum(axis=0), 1e-300)
        frequency += spacing * len(waves) * np.round((speed - frequency) / (spacing * len(waves)))
        # A mode of the agents alone, such as an estimator's that is not yet used, has no waveform to go by.
        alone = abs(shapes[:split]).max(axis=0) < 1e-9 * abs(shapes).max(axis=0)
        unaliased: Array = rates.real + 1j * abs(np.where(alone, rates.imag, frequency))
        return unaliased

    def _cycle(self, x: Array, own: Array, measured: Array | None = None) -> tuple[Array, list[Array]]:
        """Each column a cycle later, and its [x, setpoints] in each tick. `measured` replaces the grid."""
        loop, grid, ticks = self._loop, self.grid, []
        laws, values = loop.laws, dict(zip(self._own, own, strict=True))
        before, unknown = dict(values), np.zeros(own.shape[1])

        def held(phase: int) -> Array:
            places = laws.held_at(phase % laws.cycle)
            return np.array([values[place, 0] for place in places]).reshape(len(places), own.shape[1])

        for phase, group in groupby(zip(laws.ticks, self._blocks, strict=True), lambda pair: pair[0].phase):
            together = list(group)
            y = grid.c @ x + grid.d[:, loop.controlled] @ held(phase) if measured is None else measured
            # Twice: what an agent sends does not depend on what it hears in the same round.
            for acting in (False, True):
                for tick, block in together:
                    known = [
                        values.get(key, unknown) for key in zip(tick.inputs.tolist(), tick.lags, strict=True)
                    ]
                    rows = slice(len(tick.following)) if acting else slice(len(tick.following), None)
                    results = block[rows] @ np.vstack([*known, y[laws.sensors_of(tick.name)]])
                    values |= {
                        (place, 0): row for place, row in zip(tick.outputs[rows], results, strict=True)
                    }
            if measured is None:
                ticks.append(np.vstack([x, held(phase + 1)]))
                x = self._tick @ ticks[-1]
        if not laws.ticks and measured is None:  # every agent is dead
            ticks, x = [x], self._tick @ x
        after = [before[place, age - 1] if age > 1 else values[place, 0] for place, age in self._own]
        return np.vstack([x, *after]), ticks
