"""Chooses the plant's loop for a clock."""

import threading

from gridchorus_plant.config import PlantJob
from gridchorus_plant.plant import Plant
from gridchorus_plant.process.mqtt_loop import MqttLoop, Watcher
from gridchorus_plant.process.virtual_clock import VirtualClockLoop
from gridchorus_plant.process.wall_clock import WallClockLoop
from gridchorus_wire.participant import ParticipantConfig


def loop_for(
    participant: ParticipantConfig[PlantJob], stop: threading.Event, watch: Watcher = lambda snapshot: None
) -> MqttLoop:
    """Returns the loop. Setting `stop` interrupts it, and `watch` sees each snapshot that it sends."""
    kind = WallClockLoop if participant.clock == "wall" else VirtualClockLoop
    return kind(participant, Plant(participant.config.plant), stop, watch)
