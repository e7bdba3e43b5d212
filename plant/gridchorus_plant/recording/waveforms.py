"""Samples between ticks, for a scenario's `record`."""

import math

import numpy as np

from gridchorus_plant.settings import Record
from gridchorus_plant.solver.network import Network
from gridchorus_wire.units import first_tick

_COLUMNS = ("v_v", "f_hz", "p_w", "q_var", "i_a", "angle_deg")


def sampled_steps(record: Record | None, step: float, last: int) -> range:
    """The integration steps, counted from the start of the run, after which a sample is taken."""
    if record is None:
        return range(0)
    stop = last if record.to is None else min(-first_tick(-record.to, step), last)
    return range(first_tick(record.from_, step), stop + 1, max(round(record.every / step), 1))


def headers(network: Network, record: Record | None) -> dict[str, list[str]]:
    """Of the table of bus voltages and, if they are recorded, of the waveforms."""
    buses = [f"bus:{name}.v_v" for name in network.buses]
    cigs = [f"{name}.{key}" for section, name in network.parts if section == "cigs" for key in _COLUMNS]
    return {"buses": ["time_s", *buses]} | ({"waveforms": ["time_s", *cigs, *buses]} if record else {})


def sample(network: Network, time: float) -> list[float]:
    memory = network.memory
    v, omega, p, q, angle = memory[network.places("cigs", "v", "true_omega", "p", "q", "angle")].T
    current = network.places("cigs", "output_current")[:, 0]
    # The dq vector is √3 times the line current, as voltages are line-to-line.
    amps = np.hypot(memory[current], memory[current + 1]) / math.sqrt(3)
    degrees = (np.degrees(angle) + 180) % 360 - 180
    cigs = np.column_stack([v, omega / math.tau, p, q, amps, degrees])
    return [time, *cigs.ravel().tolist(), *network.bus_voltages()]
