"""Integrates a network with a fixed step, or with the steps of `grid.step: auto`, as docs/step.md explains.

The choice of step depends on the states alone and reads no clock, so every transport makes the same.
"""

import math

from gridchorus_plant.settings import DEFAULT_STEP, Grid
from gridchorus_plant.solver.network import Network
from gridchorus_plant.solver.probe import longest_faithful_level
from gridchorus_plant.solver.watch import Watch
from gridchorus_wire.units import first_tick, time_of

_SIZES = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 2500, 5000)
"""An automatic step is one of these multiples of the shortest. They add up to round times in few steps."""
_FEWEST = 5
"""Commands jump at every tick, so a tick has at least this many steps, unless the default has fewer."""
_LOOK_EVERY, _LOOK_TICKS = 1.0, 5
"""The operating point is compared with that of the latest probe after this many seconds and ticks."""
_DRIFT = 0.01
"""The probe is repeated when the square of the difference, times the seconds since, reaches this."""
_OVERHEAD = 0.03
"""The probe is also repeated when its steps have become this small a part of the run's steps since."""


def step_sizes(grid: Grid, period: float) -> tuple[int, ...]:
    """Returns the lengths that a step may have, as multiples of the shortest."""
    if grid.step != "auto":
        return (1,)
    steps = grid.steps_in(period)
    return tuple(
        size for size in _SIZES if size <= steps / min(_FEWEST, first_tick(period, DEFAULT_STEP) or 1)
    )


class StepControl:
    def __init__(self, network: Network) -> None:
        self._network, self._rewirings = network, 0
        self._done = 0
        self._look_at = math.inf
        """Like `_done` and `_probed_at`, this is a time in shortest steps."""

    def advance(self, steps: int) -> int:
        """Integrates as `Network.advance` does, with no longer a step than the latest probe allows."""
        network = self._network
        if network.rewirings != self._rewirings:
            self._rewirings, self._watch = network.rewirings, Watch(network)
            network.watched = self._watch.states
            if len(network.sizes) > 1:
                self._probe()
        elif self._done >= self._look_at:
            self._look_at = self._done + max(_LOOK_EVERY / network.step, _LOOK_TICKS * steps)
            self._look()
        self._done += (done := network.advance(steps))
        return done

    def summary(self) -> dict[str, float]:
        control = self._network.control[0]
        return {
            "steps": int(control["taken"]),
            "unresolved_s": time_of(int(control["unresolved"]), self._network.step),
        }

    def _look(self) -> None:
        network = self._network
        moved = abs(self._watch.operating_point(network.memory) - self._point).max()
        age = (self._done - self._probed_at) * network.step
        if moved**2 * age >= _DRIFT or network.control["taken"][0] >= self._steps_until_probe:
            self._probe()

    def _probe(self) -> None:
        network, control = self._network, self._network.control[0]
        control["ceiling"], cost = longest_faithful_level(network, self._watch.in_service)
        control["level"] = min(control["level"], control["ceiling"])
        self._point, self._probed_at = self._watch.operating_point(network.memory), self._done
        self._look_at = self._done + _LOOK_EVERY / network.step
        self._steps_until_probe = int(control["taken"]) + cost / _OVERHEAD
