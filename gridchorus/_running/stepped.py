"""Runs a scenario without writing anything, so that the run can be stepped and copied."""

import copy
import json
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Self

from gridchorus._results.folder import versions
from gridchorus._results.judge import judge
from gridchorus._results.setup import setup_of
from gridchorus._results.store import Store
from gridchorus._results.table import Table
from gridchorus._running.plan import make_plan
from gridchorus._scenario import Spec
from gridchorus._simulation.simulation import Recording, Simulation
from gridchorus_agents.registry import LawError
from gridchorus_plant.compilation import load_kernel
from gridchorus_plant.plant import Diverged
from gridchorus_plant.process.loop import headers
from gridchorus_plant.recording.recorder import FORMAT
from gridchorus_wire.messages import Commands
from gridchorus_wire.participant import Failure


class SteppedRun:
    def __init__(self, spec: Spec, seed: int | None = None) -> None:
        """`seed` takes the place of the scenario's."""
        load_kernel(sys.stderr)
        plan = make_plan(spec)
        if seed is not None:
            plan = replace(plan, plant=replace(plan.plant, seed=seed), links=replace(plan.links, seed=seed))
            spec = replace(spec, seed=seed)
        self.simulation, self._recording = Simulation(plan), Recording()
        self._setup = setup_of(spec, spec)
        self._elapsed = 0.0
        self._early_end: tuple[str, str] | None = None
        """Holds the status and message of a run that has ended early."""

    @property
    def ending(self) -> tuple[str, str] | None:
        """Returns the status and message of the run, once it has ended."""
        plant = self.simulation.plant
        return self._early_end or (("completed", "") if plant.tick == plant.config.ticks else None)

    def run_to(self, tick: int) -> None:
        simulation = self.simulation
        with self._watched():
            while simulation.plant.tick < tick and not self._early_end:
                simulation.step(self._recording)

    def play_round(self) -> None:
        with self._watched():
            self.simulation.play_round(self._recording)

    def integrate(self, overrides: Mapping[str, Commands]) -> None:
        """Finishes the tick whose round has been played."""
        if not self._early_end:
            with self._watched():
                self.simulation.override(overrides)
                self.simulation.plant.end_tick(self._recording)

    def copy(self) -> Self:
        new = copy.copy(self)
        new.simulation, new._recording = self.simulation.copy(), copy.deepcopy(self._recording)
        return new

    def result(self) -> Store:
        """Returns the run so far, as its folder would hold it."""
        plant, recording = self.simulation.plant, self._recording
        status, message = self.ending or ("interrupted", f"interrupted at {plant.time:g} s")
        summary: dict[str, Any] = {"format": FORMAT, "status": status, "message": message, "finished": True}
        summary |= json.loads(json.dumps(plant.summary())) | {"sent": dict(recording.traffic_log.sent)}
        summary |= {"clock": "virtual", "transport": "memory", "timing": {"elapsed_s": self._elapsed}}
        summary |= {"notes": list(plant.config.notes)}  # with their kinds
        with suppress(LawError):  # a program whose files have gone never ran
            summary |= {"controllers": self.simulation.agents.identities()}
        if not self._early_end and len(recording.packed_rows) <= plant.tick:
            (recording := copy.deepcopy(recording)).row(plant.readout.row(plant.time))
        rows: dict[str, Any] = {
            "trace": recording.rows,
            "buses": recording.bus_rows,
            "waveforms": recording.waveforms,
        }
        tables = {name: Table(f"the {name}", header, rows[name]) for name, header in headers(plant).items()}
        store = Store(self._setup, summary | {"versions": dict(versions())}, tables, list(recording.links))
        judge(store)
        return store

    @contextmanager
    def _watched(self) -> Iterator[None]:
        began, plant = time.monotonic(), self.simulation.plant
        try:
            yield
        except Diverged as error:
            self._early_end = "diverged", str(error)
        except (LawError, Failure) as error:
            self._early_end = "failed", f"at {plant.time:g} s: {error}"
        except KeyboardInterrupt:  # in the middle of a tick, so it cannot go on
            self._early_end = "interrupted", f"interrupted at {plant.time:g} s"
            raise
        finally:
            self._elapsed += time.monotonic() - began
            if self.ending:
                self.simulation.agents.close()


def simulate(spec: Spec) -> Store:
    run = SteppedRun(spec)
    run.run_to(spec.ticks)
    return run.result()
