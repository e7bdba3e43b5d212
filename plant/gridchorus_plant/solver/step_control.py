"""Integrates a network with a fixed step, or with the steps of `grid.step: auto`, as docs/step.md explains.

The choice of step depends on the states alone and reads no clock, so every transport makes the same.
"""

from collections import deque
from typing import NamedTuple

from gridchorus_plant.settings import FINER, Grid
from gridchorus_plant.solver.matrices import Array
from gridchorus_plant.solver.network import Network
from gridchorus_plant.solver.probe import longest_faithful_level
from gridchorus_plant.solver.watch import Watch
from gridchorus_wire.units import time_of

_SIZES = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 2500, 5000)
"""An automatic step is one of these multiples of the shortest. They add up to round times in few steps."""
_FEWEST = 5
"""Commands jump at every tick, so a tick has at least this many steps, unless the default has fewer."""
_LONGEST_CALL = 200_000
"""A call covers at most this many shortest steps, since compiled code cannot be interrupted."""
_LOOK_EVERY, _LOOK_CALLS = 0.5, 2
"""The operating point is looked at after so many seconds and calls, and whenever a circuit has changed."""
_NEAR, _DRIFT = 0.03, 0.003
"""A probe holds within the first distance, per unit, until its square times its age reaches the second."""
_OVERHEAD = 0.03
"""The plant is also probed when the latest probe's steps are this small a part of the run's steps since."""
_REMEMBERED = 8
_WHILE_RELAY_WAITS = _SIZES.index(200)
"""A relay closes on slowly moving values, so that a small error in them would move the moment a long way."""


def step_sizes(grid: Grid, period: float) -> tuple[int, ...]:
    """Returns the lengths that a step may have, as multiples of the shortest."""
    if grid.step != "auto":
        return (1,)
    longest = max(grid.steps_in(period) / _FEWEST, FINER)
    return tuple(size for size in _SIZES if size <= longest)


class _Probed(NamedTuple):
    wiring: object
    point: Array
    ceiling: int


class StepControl:
    """Its times are in shortest steps, from the start of the run."""

    def __init__(self, network: Network) -> None:
        self._network, self._automatic = network, len(network.sizes) > 1
        self._rewirings, self._changes = 0, (0, False)
        self._done = self._look_at = self._probed_at = self._taken_by_next_probe = 0.0
        self._probed = deque[_Probed](maxlen=_REMEMBERED)

    def advance(self, steps: int) -> int:
        """Integrates like `Network.advance`. With automatic steps it may stop early, after about a second."""
        network = self._network
        if rewired := network.rewirings != self._rewirings:
            self._rewirings, self._watch = network.rewirings, Watch(network)
            network.watched = self._watch.states
        if not self._automatic:
            return network.advance(steps)
        steps = min(steps, _LONGEST_CALL)
        changes = network.factorisations, network.relay_waits
        if rewired or self._done >= self._look_at or changes != self._changes:
            self._changes = changes
            self._look_at = self._done + max(_LOOK_EVERY / network.step, _LOOK_CALLS * steps)
            self._set_ceiling()
        self._done += (done := network.advance(steps))
        return done

    def summary(self) -> dict[str, float]:
        control = self._network.control[0]
        unresolved = time_of(int(control["unresolved"]), self._network.step)
        return {"steps": int(control["taken"]), "unresolved_s": unresolved}

    def _set_ceiling(self) -> None:
        """Bounds the step as an earlier probe near this operating point did, or else by a new probe."""
        network, control, watch = self._network, self._network.control[0], self._watch
        point, age = watch.operating_point(network), (self._done - self._probed_at) * network.step
        if control["taken"] >= self._taken_by_next_probe:
            self._probed.clear()
        for one in reversed(self._probed):
            apart = abs(point - one.point).max() if one.wiring == watch.wiring else _NEAR
            if apart < _NEAR and apart**2 * age < _DRIFT:
                break
        else:
            ceiling, cost = longest_faithful_level(network, watch.in_service)
            self._probed.append(one := _Probed(watch.wiring, point, ceiling))
            self._probed_at, self._taken_by_next_probe = self._done, control["taken"] + cost / _OVERHEAD
        ceiling = min(one.ceiling, _WHILE_RELAY_WAITS) if network.relay_waits else one.ceiling
        control["ceiling"], control["level"] = ceiling, min(control["level"], ceiling)
