"""The `memory` transport runs the same plant, links and controllers in one process."""

import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from gridchorus._simulation.plan import Plan
from gridchorus._simulation.simulation import Simulation
from gridchorus_agents.registry import LawError
from gridchorus_plant.compilation import load_kernel
from gridchorus_plant.process.loop import Loop
from gridchorus_wire.participant import Clock, Failure

_PROGRESS = 0.5
"""Progress is reported at this interval, in simulated seconds."""


class MemoryLoop(Loop):
    def __init__(self, plan: Plan, folder: Path, clock: Clock, progress: Callable[[int], None]) -> None:
        load_kernel(sys.stderr)
        self._simulation = Simulation(plan)
        super().__init__(self._simulation.plant, folder, clock, "memory")
        self._progress, self._controllers = progress, dict[str, Any]()
        self._every = max(round(_PROGRESS / plan.plant.period), 1)

    def prepare(self) -> None:
        try:
            self._simulation.agents.open()
        except LawError as error:
            raise Failure(str(error)) from None
        self._controllers = self._simulation.agents.identities()

    def transport_summary(self) -> dict[str, Any]:
        return {"controllers": self._controllers}

    def run(self) -> dict[str, Any]:
        with closing(self._simulation.agents):
            return super().run()

    def step(self) -> None:
        try:
            self._simulation.step(self.recorder)
        except LawError as error:
            raise Failure(str(error)) from None
        if self.plant.tick % self._every == 0 or self.plant.tick == self.plant.config.ticks:
            self._progress(self.plant.tick)
