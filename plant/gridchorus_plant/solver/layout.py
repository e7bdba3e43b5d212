"""The record that holds one device in the kernel's memory, worked out from what the device declares."""

from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from gridchorus_plant.devices.base import Dynamics
from gridchorus_plant.solver.matrices import Matrices

_Fields = dict[str, tuple[Any, int]]
"""Each field of a record has its type and offset here, by name."""


class Layout:
    """Shared by all devices with the same states and functions.

    A device's own functions reach a value by its name. The kernel reaches the same bytes through the arrays
    whose names begin with an underscore. `control` has the primary control's names, apart from the rest.
    """

    def __init__(self, matrices: Matrices, dynamics: Dynamics | None, parameters: Iterable[str]) -> None:
        self.dynamics, self.fast = dynamics, matrices.states
        self.inputs, self.terminals = matrices.inputs, matrices.terminals
        self._parameters = tuple(parameters)
        control: Any = dynamics and dynamics.control
        self._control_parameters = tuple(asdict(control)) if control else ()
        self.slow = dict(dynamics.states if dynamics else {})
        """Each slow state has its unit here. The names of the primary control's begin with "control."."""
        self.slow |= {f"control.{name}": unit for name, unit in (control.states if control else {}).items()}
        functions = dynamics and (dynamics.equations, type(control))
        self.identity = (*self.fast, *self.inputs, *self.terminals, *self.slow, *self._parameters, functions)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Layout":
        return self

    def place(self, name: str) -> int:
        """Returns a value's place in the record, in units of 8 bytes. An imaginary part comes next."""
        return self._fields[name][1] // 8

    @staticmethod
    def rate_of(state: str) -> str:
        owner, dot, name = state.rpartition(".")
        return f"{owner}{dot}d_{name}"

    @cached_property
    def width(self) -> int:
        return int(self.record.itemsize // 8)

    @cached_property
    def record(self) -> np.dtype[Any]:
        size = max(offset + np.dtype(kind).itemsize for kind, offset in self._fields.values())
        own = {name: field for name, field in self._fields.items() if "." not in name}
        control = {name.partition(".")[2]: field for name, field in self._fields.items() if "." in name}
        if self.dynamics and self.dynamics.control:  # one with no parameters or states still needs a record
            own["control"] = _record(control or {"_slow": own["_slow"]}, size), 0
        return _record(own, size)

    @cached_property
    def coefficients(self) -> np.dtype[Any]:
        """Returns the record of a device's matrices in an implicit stage, which depend on the step."""
        states, terminals = len(self.fast), len(self.terminals)
        by_known = "by_known", complex, (states + len(self.inputs), states + terminals)
        return np.dtype([by_known, ("by_voltage", complex, (terminals, states))], align=True)

    @cached_property
    def _fields(self) -> _Fields:
        fields: _Fields = {}
        end = 0

        def add(array: str, kind: type, shape: tuple[int, ...] = (), names: Iterable[str] = ()) -> None:
            nonlocal end
            item, names = np.dtype(kind).itemsize, list(names)
            fields.update({name: (kind, end + item * n) for n, name in enumerate(names)})
            fields[array] = (kind, shape or (max(len(names), 1),)), end
            end += np.dtype(fields[array][0]).itemsize

        states, terminals, slow = len(self.fast), len(self.terminals), (max(len(self.slow), 1),)
        add("_fast", complex, names=self.fast)
        add("_drawn", complex, (terminals,))
        fields["_shorted"] = (complex, (states + terminals,)), 0  # those two as one array
        add("_known", complex, names=(*(f"_known_{name}" for name in self.fast), *self.inputs))
        add("_voltages", complex, names=self.terminals)
        add("_frame", complex, names=["_rotor", "_anchor"])
        add("_angles", float, names=["_anchor_angle"])
        add("_buses", np.int64, (terminals,))
        add("_slow", float, names=self.slow)
        add("_rates", float, names=map(self.rate_of, self.slow))
        add("_slow_start", float, slow)
        add("_first_rates", float, slow)
        variables = self.dynamics.variables if self.dynamics else ()
        control = (f"control.{name}" for name in self._control_parameters)
        add("_values", float, names=(*variables, *self._parameters, *control))
        return fields


def _record(fields: _Fields, size: int) -> np.dtype[Any]:
    kinds, offsets = zip(*fields.values(), strict=True)
    return np.dtype(
        {"names": list(fields), "formats": kinds, "offsets": offsets, "itemsize": size}, align=True
    )
