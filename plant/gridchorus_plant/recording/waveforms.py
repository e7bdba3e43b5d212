"""Samples between ticks, for a scenario's `record`."""

import math

from gridchorus_plant.settings import Record
from gridchorus_plant.solver.network import Network
from gridchorus_wire.units import first_tick

_COLUMNS = ("v_v", "f_hz", "p_w", "q_var", "i_a", "angle_deg")


def sampled_steps(record: Record | None, step: float, last: int) -> range:
    """Returns the integration steps, counted from the start of the run, after which a sample is taken."""
    if record is None:
        return range(0)
    stop = last if record.to is None else min(-first_tick(-record.to, step), last)
    return range(first_tick(record.from_, step), stop + 1, max(round(record.every / step), 1))


def headers(network: Network, record: Record | None) -> dict[str, list[str]]:
    """Returns the header of the table of bus voltages and, if they are recorded, that of the waveforms."""
    buses = [f"bus:{name}.v_v" for name in network.buses]
    formers = [f"{name}.{key}" for _, name in network.formers for key in _COLUMNS]
    return {"buses": ["time_s", *buses]} | ({"waveforms": ["time_s", *formers, *buses]} if record else {})


def sample(network: Network, time: float) -> list[float]:
    row, value = [time], network.memory.item
    for key, device in network.formers.items():
        omega, v, p, q = (value(network.place(key, signal.variable)) for signal in device.meters.values())
        angle = value(network.place(key, "angle")) if "angle" in network.parts[key].layout.slow else 0.0
        current = network.place(key, "output_current")
        # The dq vector is √3 times the line current, as voltages are line-to-line.
        amps = math.hypot(value(current), value(current + 1)) / math.sqrt(3)
        row += v, omega / math.tau, p, q, amps, (math.degrees(angle) + 180) % 360 - 180
    return row + network.bus_voltages()
