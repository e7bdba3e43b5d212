"""Finds the longest step that neither hides an instability of the plant nor makes one.

A mode that is too small for the check of each step to see may still be growing, and a long step would damp
it away. So a copy of the plant gets a small disturbance, which is followed from the shortest step upwards.
The step may grow only when the disturbance has become smooth at the present one.
"""

import random

from gridchorus_plant.solver.matrices import Array
from gridchorus_plant.solver.network import Network

_SIZE = 0.01
"""Each state is disturbed by up to this part of its tolerance, which is small enough to act linearly."""
_SMOOTH, _GROWN = 1e-3, 1e3
"""The disturbance is smooth if it bends by less than the first, relative to its size at the start."""
_WINDOW = 8
"""The disturbance is looked at after this many steps, and less often the longer it takes."""
_PATIENCE, _PATIENCE_AFRESH = 8000, 600
_HORIZON = 2.0
"""A level fails if the disturbance is not smooth after so many steps, or after this many seconds."""
_LONGER = 8
"""A disturbance that has halved within those steps is followed this many times as long."""


def longest_faithful_level(network: Network, kicked: Array) -> tuple[int, int]:
    """Returns the level, and the steps taken to find it. Only the watched states in `kicked` are moved."""
    trial, level = _Trial(network, kicked), 0
    while level < len(network.sizes) and trial.smooths(level, _PATIENCE):
        level += 1
    # By now little is left of the disturbance, so a new one has to show that the step is not itself unstable.
    for longest in range(level - 1, 0, -1):
        trial.disturb()
        if trial.smooths(longest, _PATIENCE_AFRESH):
            return longest, trial.cost
    return 0, trial.cost


class _Trial:
    """Two copies of the plant under the commands in force, one of them disturbed."""

    def __init__(self, network: Network, kicked: Array) -> None:
        self._network, self.cost = network, 0
        # The disturbance has no symmetry, so that it also moves equal units against each other.
        draw = random.Random(int(network.control["taken"][0]))
        shares = [draw.uniform(-1, 1) for _ in kicked]
        self._disturbance = _SIZE * kicked * shares / network.watched["weight"]
        self.disturb()

    def disturb(self) -> None:
        self._copies = self._network.memory.copy(), self._network.memory.copy()
        self._copies[1][self._network.watched["place"]] += self._disturbance

    def smooths(self, level: int, patience: int) -> bool:
        horizon = _HORIZON / (self._network.step * self._network.sizes[level])
        taken, bend, largest = 0, 0.0, 0.0
        while taken < min(horizon, patience * (_LONGER if bend < largest / 2 else 1)):
            count = max(_WINDOW, taken // 2)
            plain, disturbed = self._network.try_out(self._copies, level, count)
            taken, self.cost = taken + count, self.cost + 2 * count
            if not _SMOOTH < (bend := abs(disturbed - plain).max(initial=0) / _SIZE) < _GROWN:
                return bool(bend <= _SMOOTH)
            largest = max(largest, bend)
        return False
