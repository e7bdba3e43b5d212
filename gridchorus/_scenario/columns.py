"""The units of the trace's columns, and the devices that they belong to."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal

from gridchorus_plant.devices.base import Device
from gridchorus_plant.settings import Grid
from gridchorus_plant.state import Key

METER_UNITS = {"f_hz": "Hz", "v_v": "V", "p_w": "W", "q_var": "var"}
BUS_UNITS = {"bus_min_v": "V", "bus_max_v": "V"}
_UNITS = METER_UNITS | BUS_UNITS | {"time_s": "s", "angle_deg": "deg", "charge": "%"}
_NOMINAL: dict[str, Literal["voltage", "frequency"]] = {"V": "voltage", "Hz": "frequency"}


def column_unit(column: str) -> str:
    """Returns a column's unit, or "" for a count, a flag or a law's record."""
    return _UNITS.get(column.rpartition(".")[2], "")


def column_nominal(column: str) -> Literal["voltage", "frequency"] | None:
    """Returns the setting of the grid at which a column of voltages or frequencies should be."""
    return _NOMINAL.get(column_unit(column))


def devices_with(grid: Grid, columns: Collection[str]) -> set[Key]:
    """Returns the devices that have any of these columns once they are metered."""
    return {
        (section, name)
        for section, named in grid.devices().items()
        for name, device in named.items()
        if any(column in columns for column in own_columns(name, device))
    }


def own_columns(name: str, device: Device) -> list[str]:
    """Returns the columns that a device adds to the trace once it is metered."""
    return [f"{device.heading(name)}.{key}" for key in replace(device, watched=True).columns()]
