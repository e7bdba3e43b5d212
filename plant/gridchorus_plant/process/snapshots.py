"""What the plant tells observers while it runs."""

import math

from gridchorus_plant.plant import Plant
from gridchorus_plant.recording.readout import METER_COLUMNS
from gridchorus_wire.messages import AgentState, CigState, Snapshot, Status

_RECENT_EVENTS = 20
_RECENT_TRIPS = 1000


def snapshot_of(
    plant: Plant,
    agents: dict[str, AgentState],
    run: str,
    tick: int,
    lag: float,
    misses: int,
    waiting: list[str],
    end: Status | None,
) -> Snapshot:
    """Returns a snapshot, which has each CIG with its agent, and other devices and agents apart."""
    readout, cigs, devices = plant.readout, {}, plant.readout.recorded()
    for (name, island), (omega, v, p, q) in zip(readout.islands.items(), readout.meters, strict=True):
        values = omega / math.tau, v, p, q, island
        if name in plant.config.units:
            cigs[name] = CigState(*values, agents[name].alive, agents[name].answering)
        else:
            devices |= {f"{name}.{key}": x for key, x in zip((*METER_COLUMNS, "island"), values, strict=True)}
    return Snapshot(
        run=run,
        tick=tick,
        cigs=cigs,
        buses=dict(zip(plant.network.buses, plant.network.bus_voltages(), strict=True)),
        events=plant.log[-_RECENT_EVENTS:],
        event_count=len(plant.log),
        lag=lag,
        misses=misses,
        waiting=waiting,
        end=end,
        devices=devices,
        trips=[entry for entry in plant.log if entry["do"] == "tripped"][-_RECENT_TRIPS:],
        agents={name: agents[name] for name in plant.config.agents},
    )
