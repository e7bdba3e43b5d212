"""The size of one per unit for each value of a device."""

from collections.abc import Iterable

import numpy as np

from gridchorus_plant.devices.base import Device, Nominal

SLIP = 0.02
"""One per unit of frequency is this part of the nominal frequency."""


class PerUnit:
    """A grid former's values are relative to its rating, and all others to the mean of those ratings."""

    def __init__(self, grid: Nominal, devices: Iterable[Device], power: float = 0.0) -> None:
        """Where no grid former has a rating, the base is `power`, or else an impedance of one ohm."""
        self._grid = grid
        ratings = [one.rated_power for one in devices if one.forms_grid and one.rated_power]
        self._typical = float(np.mean(ratings or power or grid.voltage**2))

    def size(self, device: Device, unit: str) -> float:
        volts, power = self._grid.voltage, (device.forms_grid and device.rated_power) or self._typical
        sizes = {"V": volts, "A": power / volts, "W": power, "var": power, "rad/s": SLIP * self._grid.omega}
        return (sizes | {"S": power / volts**2, "ohm": volts**2 / power}).get(unit, 1.0)
