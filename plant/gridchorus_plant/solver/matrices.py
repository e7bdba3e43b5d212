"""A device's circuit as matrices, and as the Norton equivalent that one implicit stage sees."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridchorus_plant.devices.base import Device, Nominal
from gridchorus_wire.mistakes import unknown

Array = NDArray[Any]
_UNIT_VECTORS = np.eye(32, dtype=complex)


class Matrices(NamedTuple):
    """mass · dx/dt = a x + b u + g v for states x, inputs u and terminal voltages v. It draws c x."""

    states: dict[str, str]
    """Each state is given with its unit."""
    inputs: tuple[str, ...]
    terminals: tuple[str, ...]
    mass: Array
    a: Array
    b: Array
    g: Array
    c: Array

    def stage(self, steps: Array) -> tuple[Array, Array]:
        """Solves mass · (x − known) = step · (a x + b u + g v) for x = free · [known, u] + response · v.

        The first axis of `free` and of `response` runs over the `steps`.
        """
        count, each = len(self.mass), np.arange(len(steps))
        rows = np.hstack([-self.a, np.zeros_like(self.a), self.b, self.g])[None].repeat(len(steps), axis=0)
        for shift in (0, count):
            rows[:, range(count), range(shift, shift + count)] += self.mass / steps[:, None]
        # Gauss-Jordan by hand, so that the trace does not depend on which LAPACK is installed.
        rows /= abs(rows[..., :count]).max(axis=2, keepdims=True)
        for k in range(count):
            best = k + abs(rows[:, k:, k]).argmax(axis=1)
            pivot, rows[each, best] = rows[each, best] / rows[each, best, k, None], rows[:, k]
            rows -= rows[:, :, k, None] * pivot[:, None]
            rows[:, k] = pivot
        return rows[..., count : -len(self.terminals)], rows[..., -len(self.terminals) :]


def amplification(z: Array) -> Array:
    """Returns what one step h of the kernel multiplies a circuit's mode e^{st} by, for z = s h."""
    gamma = 1 - 0.5**0.5
    factor: Array = (1 + (1 - 2 * gamma) * z) / (1 - gamma * z) ** 2
    return factor


class _Unknowns:
    """Gives a unit vector for each attribute, so that a linear expression yields its own coefficients."""

    def __getattr__(self, name: str) -> Array:
        vector: Array = _UNIT_VECTORS[len(vars(self))]
        setattr(self, name, vector)
        return vector


def matrices_of(device: Device, grid: Nominal) -> Matrices:
    """Raises ValueError if the device's circuit uses a name that the device does not declare."""
    x = _Unknowns()
    equations, currents = device.circuit(x, grid)
    terminals = tuple(f"v_{key}" for key in device.terminals)
    inputs = tuple(sorted(dynamics.inputs)) if (dynamics := device.dynamics()) else ()
    if mistyped := vars(x).keys() - (declared := [*equations, *terminals, *inputs]):
        cause = unknown("state, terminal voltage or input", min(mistyped), declared)
        raise ValueError(f"{type(device).__name__}.circuit uses an {cause}")
    rates = np.array([equation.rate for equation in equations.values()])
    own, given, outer = (
        [getattr(x, name).argmax() for name in names] for names in (equations, inputs, terminals)
    )
    return Matrices(
        states={name: equation.unit for name, equation in equations.items()},
        inputs=inputs,
        terminals=terminals,
        mass=np.array([equation.mass for equation in equations.values()], float),
        a=rates[:, own],
        b=rates[:, given],
        g=rates[:, outer],
        c=np.array(currents)[:, own],
    )
