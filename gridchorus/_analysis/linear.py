"""The sampled closed loop, linearised over one cycle of the laws."""

from itertools import groupby

import numpy as np
from scipy import linalg

from gridchorus._analysis.closed_loop import ClosedLoop, Point
from gridchorus._analysis.linear_grid import LinearGrid
from gridchorus_plant.solver.matrices import Array

_SAMPLES = 8
"""A mode's waveform is sampled this many times in a tick."""


class LinearLoop:
    """`matrix` takes the states of the grid, the agents and the links through one cycle, per unit."""

    def __init__(self, loop: ClosedLoop, point: Point, grid: LinearGrid, blocks: list[Array]) -> None:
        laws, self.grid, self._loop, self._period = loop.laws, grid, loop, loop.conditions.period
        self.duration, self.split = laws.cycle * self._period, len(grid.a)
        self._readings, self._own = loop.readings(point), laws.recorded.carried()
        self._blocks = [
            block * laws.input_scale(tick) / laws.scale[tick.outputs, None]
            for tick, block in zip(laws.ticks, blocks, strict=True)
        ]
        keys, self.states, self.labels = list(laws.index), list(grid.states), []
        for place, age in self._own:
            phase, owner, name = keys[place]
            self.labels.append(f"{'>'.join(owner) if isinstance(owner, tuple) else owner}.{name}")
            self.states.append(self.labels[-1] + (f"[-{age * laws.cycle - phase}]" if age else ""))
        self.scale = np.concatenate([grid.scale, laws.scale[[place for place, _ in self._own]]])

        inputs = len(laws.controlled)
        both = np.block([[grid.a, grid.b[:, laws.controlled]], [np.zeros((inputs, self.split + inputs))]])
        self._rates, self._half_sample = both[: self.split], linalg.expm(both * self._period / _SAMPLES / 2)
        self._tick = np.linalg.matrix_power(self._half_sample, 2 * _SAMPLES)[: self.split]
        start = np.eye(len(self.states))
        self.matrix = self._cycle(start[: self.split], start[self.split :])[0]

    def at_rest(self) -> tuple[Array, Array]:
        """Returns A and B of x⁺ = A x + B y for the agents alone, where y is what can differ at rest.

        All devices of an island then read one frequency, which a stiff grid former fixes.
        """
        grid, count, unit = self._loop.grid, len(self._own), np.eye(len(self._readings))
        islands = {n: grid.readings.variables[n].device for n in grid.readings.named("omega")}
        islands = {n: grid.island[device] for n, device in islands.items() if device >= 0}
        measured = np.delete(unit, list(islands), axis=1)
        for island in set(islands.values()) - grid.stiff:
            # Clocks that drift read one frequency differently.
            own = [n for n in islands if islands[n] == island]
            measured = np.c_[measured, unit[:, own] @ self._readings[own] / self._readings[own[0]]]
        start = np.eye(count + measured.shape[1])
        both = self._cycle(np.zeros((0, len(start))), start[:count], measured @ start[count:])[0]
        return both[:, :count], both[:, count:]

    def unaliased(self, rates: Array, shapes: Array) -> Array:
        """Returns each rate at the frequency of the strongest harmonic of its mode's waveform.

        Seen once a cycle, frequencies that differ by a multiple of 1/cycle look alike. Between, they do not.
        """
        split, count = self.split, shapes.shape[1]
        sample, parts = self._half_sample @ self._half_sample, np.hstack([shapes.real, shapes.imag])
        moving, columns = np.argsort(-abs(shapes[:split]), axis=0)[:8], np.arange(count)
        # A state that nothing reads is not in the shape, so its waveform is not the mode's.
        waves, turning, known = list[Array](), np.zeros(count), shapes[moving, columns] != 0

        def watched(values: Array) -> Array:
            decay = known * np.exp(-rates * (len(waves) + 0.5) * self._period / _SAMPLES)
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
        alone = abs(shapes[:split]).max(axis=0, initial=0) < 1e-9 * abs(shapes).max(axis=0, initial=0)
        return rates.real + 1j * abs(np.where(alone, rates.imag, frequency))  # type: ignore[no-any-return]

    def _cycle(self, x: Array, own: Array, measured: Array | None = None) -> tuple[Array, list[Array]]:
        """Returns each column a cycle later, and its [x, u] in each tick. `measured` replaces the grid."""
        laws, grid, ticks = self._loop.laws, self.grid, []
        values = dict(zip(self._own, own, strict=True))
        before, unknown = dict(values), np.zeros(own.shape[1])

        def held(phase: int) -> Array:
            places = laws.held_at(phase % laws.cycle)
            return np.array([values[place, 0] for place in places]).reshape(len(places), own.shape[1])

        for phase, group in groupby(zip(laws.ticks, self._blocks, strict=True), lambda pair: pair[0].phase):
            together = list(group)
            y = grid.c @ x + grid.d[:, laws.controlled] @ held(phase) if measured is None else measured
            # All send and then all act, since what an agent sends does not depend on the same round's inbox.
            for acting in (False, True):
                for tick, block in together:
                    inputs = zip(tick.inputs.tolist(), tick.lags, strict=True)
                    known = np.vstack(
                        [*(values.get(key, unknown) for key in inputs), y[[*tick.readings.values()]]]
                    )
                    rows = slice(len(tick.following)) if acting else slice(len(tick.following), None)
                    values |= zip(((n, 0) for n in tick.outputs[rows]), block[rows] @ known, strict=True)
            if measured is None:
                ticks.append(np.vstack([x, held(phase + 1)]))
                x = self._tick @ ticks[-1]
        if not laws.ticks and measured is None:  # no agent takes part
            ticks, x = [x], self._tick @ x
        after = [before[place, age - 1] if age > 1 else values[place, 0] for place, age in self._own]
        return np.vstack([x, *after]), ticks
