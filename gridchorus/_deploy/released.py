"""Brings a plant's configuration from version 0.1 up to date.

Its steady start is converted and not worked out again: where several operating points exist, only that one
suits the agents' folders.
"""

import cmath
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from gridchorus_plant.config import InitialState, Phasor, PlantConfig, PlantJob, Unit
from gridchorus_plant.devices.base import Device
from gridchorus_plant.settings import Grid
from gridchorus_plant.solver.matrices import matrices_of
from gridchorus_wire.messages import Setpoints


@dataclass(frozen=True, kw_only=True)
class OperatingPoint:
    buses: dict[str, Phasor]
    omega: dict[str, float]
    """Maps each bus to its frequency in rad/s."""
    voltages: dict[str, Phasor]
    """These are at the filter capacitors of the CIGs that are connected."""
    currents: dict[str, Phasor]
    """These flow through the connectors of those CIGs."""
    held: dict[str, Setpoints]


def read_job(data: dict[str, Any]) -> PlantJob:
    """Reads the `config` of a plant's file of any version, or raises ValueError."""
    start = data["plant"].get("start") if isinstance(data["plant"], dict) else None
    if not (isinstance(start, dict) and "currents" in start):
        return msgspec.convert(data, PlantJob, str_keys=True)
    job = msgspec.convert(data | {"plant": data["plant"] | {"start": None}}, PlantJob, str_keys=True)
    try:
        state = _initial_state(msgspec.convert(start, OperatingPoint), job.plant)
    except KeyError as error:
        raise ValueError(f"its steady start does not match its grid at {error}") from None
    return replace(job, plant=replace(job.plant, start=state))


def _initial_state(point: OperatingPoint, config: PlantConfig) -> InitialState:
    grid = config.grid
    states = {
        "cigs": {name: _inverter(config.units[name], name, point) for name in point.held},
        "lines": {name: _passive(line, grid, point) for name, line in grid.lines.items()},
        "loads": {name: _passive(load, grid, point) for name, load in grid.loads.items()},
    }
    return InitialState(buses=point.buses, states=states, held=point.held)


def _inverter(unit: Unit, name: str, point: OperatingPoint) -> dict[str, Phasor]:
    inverter = unit.inverter
    v, angle = cmath.polar(complex(*point.voltages[name]))
    into_frame = cmath.exp(-1j * angle)
    i_o = complex(*point.currents[name]) * into_frame
    i = i_o + 1j * point.omega[inverter.bus] * inverter.filter.c * v
    states = {
        "angle": angle,
        "v_bus": complex(*point.buses[inverter.bus]) * into_frame,
        "voltage": v,
        "output_current": i_o,
        "filter_current": i,
        "demand": i,
        "voltage_loop": (1 - inverter.voltage_loop.feedforward) * i_o,
        "current_loop": v + inverter.filter.r * i,
    }
    if unit.primary.mode == "q_omega":
        states["control.power_loop"] = v
    else:
        states |= {"control.p_filter": v * i_o.real, "control.q_filter": -v * i_o.imag}
    return _pairs(states)


def _passive(device: Device, grid: Grid, point: OperatingPoint) -> dict[str, Phasor]:
    """Returns the states of a device that turns with its island: j slip · mass · x = a x + g v."""
    circuit, buses = matrices_of(device, grid), list(device.terminals.values())
    volts = [complex(*point.buses[bus]) for bus in buses]
    turning = 1j * (point.omega[buses[0]] - grid.omega) * np.diag(circuit.mass)
    states = np.linalg.solve(turning - circuit.a, circuit.g @ volts).tolist()
    return _pairs(dict(zip((*circuit.states, *circuit.terminals), (*states, *volts), strict=True)))


def _pairs(states: dict[str, complex]) -> dict[str, Phasor]:
    return {name: (value.real, value.imag) for name, value in states.items()}
