"""All that the plant is given for one run."""

from dataclasses import dataclass
from typing import Any

from gridchorus_plant.settings import Grid, Inverter
from gridchorus_wire.messages import Setpoints
from gridchorus_wire.primary import Primary

Phasor = tuple[float, float]
"""Real and imaginary part, in the common frame."""


@dataclass(frozen=True, kw_only=True)
class Unit:
    """One CIG."""

    inverter: Inverter
    primary: Primary
    records: tuple[str, ...] = ()
    """The values that its agent reports for the trace."""


@dataclass(frozen=True, kw_only=True)
class OperatingPoint:
    """A steady state to start from. Each CIG that is connected has an entry in the last three."""

    buses: dict[str, Phasor]
    omega: dict[str, float]
    """By bus, as islands may differ."""
    voltages: dict[str, Phasor]
    """At the filter capacitors."""
    currents: dict[str, Phasor]
    """Through the connectors."""
    held: dict[str, Setpoints]


@dataclass(frozen=True, kw_only=True)
class PlantConfig:
    grid: Grid
    units: dict[str, Unit]
    period: float
    ticks: int
    timeout: float
    events: tuple[dict[str, Any], ...] = ()
    start: OperatingPoint | None = None


@dataclass(frozen=True, kw_only=True)
class PlantJob:
    plant: PlantConfig
    folder: str
    """The run folder, which already holds scenario.yaml."""
