"""The loop over ticks, for both transports. A transport says how one is played."""

import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from gridchorus_plant.plant import Diverged, Plant
from gridchorus_plant.process.pacer import Pacer
from gridchorus_plant.recording import waveforms
from gridchorus_plant.recording.recorder import Recorder
from gridchorus_wire.participant import Clock, Failure


def headers(plant: Plant) -> dict[str, list[str]]:
    """Returns the header of each table that the plant fills."""
    return {"trace": plant.readout.columns(), **waveforms.headers(plant.network, plant.config.record)}


class Loop(ABC):
    def __init__(self, plant: Plant, folder: Path, clock: Clock, transport: str) -> None:
        self.plant = plant
        self.pacer = Pacer(clock, plant.config.period)
        self.recorder = Recorder(folder, headers(plant), {"clock": clock, "transport": transport})

    def prepare(self) -> None:  # noqa: B027 (optional)
        """Does whatever must happen before tick 0."""

    @abstractmethod
    def step(self) -> None:
        """Plays one tick, into the recorder."""

    def idle_until(self, moment: float) -> None:
        """Passes time, on the wall clock."""
        time.sleep(max(moment - time.perf_counter(), 0))

    def transport_summary(self) -> dict[str, Any]:
        """Returns what the transport adds to the summary."""
        return {}

    def timing(self) -> dict[str, float]:
        return self.pacer.timing()

    def run(self) -> dict[str, Any]:
        """Runs to the end, however that comes, and returns the summary that it wrote."""
        plant, pacer = self.plant, self.pacer
        status, message = "completed", ""
        try:
            self.prepare()
            while True:
                if pacer.wall and plant.tick:
                    self.idle_until(pacer.due(plant.tick))
                pacer.begin(plant.tick)
                if plant.tick == plant.config.ticks:
                    self.recorder.row(plant.readout.row(plant.time))
                    break
                self.step()
        except Diverged as error:
            status, message = "diverged", str(error)
        except Failure as error:
            status, message = "failed", f"at {plant.time:g} s: {error}"
        except KeyboardInterrupt:
            status, message = "interrupted", f"interrupted at {plant.time:g} s"
        ending = {"status": status, "message": message, "timing": self.timing()}
        return self.recorder.close(ending | plant.summary() | self.transport_summary())
