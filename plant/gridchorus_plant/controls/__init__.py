"""One module for each primary control, and how a CIG comes by its own."""

import math
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from numbers import Real
from types import SimpleNamespace
from typing import Any

from gridchorus_plant.controls.dvoc import VirtualOscillator
from gridchorus_plant.controls.p_omega import POmega
from gridchorus_plant.controls.q_omega import QOmega
from gridchorus_plant.controls.q_omega_bounded import BoundedQOmega
from gridchorus_plant.controls.vsm import VirtualMachine
from gridchorus_plant.devices.base import Nominal
from gridchorus_wire.mistakes import unknown
from gridchorus_wire.primary import Primary, PrimaryControl
from gridchorus_wire.user_code import import_source

_MODES: dict[str, Any] = {"q_omega": QOmega, "p_omega": POmega, "q_omega_bounded": BoundedQOmega}
"""The mode of a law's `Primary` stands for one of these controls."""
KINDS: dict[str, Any] = {"dvoc": VirtualOscillator, "vsm": VirtualMachine}
"""A scenario may put one of these controls in the place of the law's."""


@dataclass(frozen=True)
class PrimaryChoice:
    """In a file this is one mapping: `{kind: vsm, inertia: 1 s}`."""

    kind: str
    """The kind is a shipped name, or `/absolute/file.py:Class`."""
    parameters: dict[str, float] = field(default_factory=dict)
    source: bytes = field(default=b"", repr=False)
    """The content of a user's file travels along, so that the plant needs no file."""

    def load(self) -> Any:
        """Returns the control's class. It runs a user's file, and raises whatever that raises."""
        if self.kind in KINDS:
            return KINDS[self.kind]
        file, _, name = self.kind.rpartition(":")
        kind = getattr(import_source(self.source, file), name, None)
        if not (isinstance(kind, type) and issubclass(kind, PrimaryControl) and is_dataclass(kind)):
            raise ValueError(
                f"it has no dataclass named {name!r} that extends gridchorus_agents.PrimaryControl"
            )
        return kind


def control_for(primary: Primary, choice: PrimaryChoice | None = None) -> PrimaryControl:
    """Raises ValueError for one that no inverter can run."""
    if not (isinstance(primary.mode, str) and primary.mode in _MODES):
        raise ValueError(unknown("mode", str(primary.mode), _MODES))
    kind = _MODES[primary.mode]
    values = {parameter.name: getattr(primary, parameter.name) for parameter in fields(kind)}
    if choice:
        kind = choice.load()
        if kind.mode != primary.mode:
            raise ValueError(
                f"{kind.__name__} takes the place of {kind.mode}, and the law has {primary.mode}"
            )
        defaults = {parameter.name: parameter.default for parameter in fields(kind)}
        values = {name: (values | choice.parameters).get(name, value) for name, value in defaults.items()}
    for name, value in values.items():
        if value is MISSING:
            raise ValueError(f"its {name} is missing; add it under `primary`")
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise ValueError(f"its {name} is {value!r}; give a finite number")
    control: PrimaryControl = kind(**values)
    return control


def unloaded(grid: Nominal, rating: float, omega: float, v: float) -> Any:
    """Returns the `cig` that a control sees when its inverter holds ω and V with no current."""
    idle = dict.fromkeys(("p_set", "q_set", "p", "q", "p_seen", "q_seen", "virtual_r", "virtual_x"), 0.0)
    nominal = {"rating": rating, "nominal_voltage": grid.voltage, "nominal_omega": grid.omega}
    return SimpleNamespace(
        omega_set=omega, v_set=v, voltage=complex(v), output_current=0j, limited=False, **idle, **nominal
    )
