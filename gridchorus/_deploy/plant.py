"""The plant with no launcher around it: it says what is happening, and finishes its own run folder."""

import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

import click

from gridchorus._report import add_report
from gridchorus._report.console import print_outcome
from gridchorus._results.finish import finish
from gridchorus_plant.compilation import load_kernel
from gridchorus_plant.config import PlantJob
from gridchorus_plant.plant import Plant
from gridchorus_plant.process.mqtt_loop import MqttLoop
from gridchorus_plant.process.participants import listing
from gridchorus_wire.messages import Status
from gridchorus_wire.participant import Failure, ParticipantConfig

_NEWS_INTERVAL = 5.0


class _NarratedLoop(MqttLoop):
    _news_at = 0.0

    def step(self) -> None:
        if self.plant.tick == 0:
            click.echo("Everybody has joined, and the run has begun.")
            self._news_at = time.monotonic() + _NEWS_INTERVAL
        super().step()

    def _snapshot(self, end: Status | None = None) -> None:
        super()._snapshot(end)
        if end or time.monotonic() < self._news_at:
            return
        self._news_at = time.monotonic() + _NEWS_INTERVAL
        plant = self.plant
        if not self._started:
            click.echo(f"Waiting for {listing(self._not_joined())}.")
            return
        recently = plant.tick - 1 / plant.config.period
        silent = [
            member.title
            for name, member in self._participants.agents.items()
            if member.replied < recently - plant.stations[name].clock.every or not plant.stations[name].alive
        ]
        remark = f"; no word from {listing(silent)}" if silent else ""
        click.echo(f"{plant.time:.1f} s of {plant.config.ticks * plant.config.period:g} s{remark}.")


def run_plant(
    participant: ParticipantConfig[PlantJob], broker: str, invite: Callable[[], None] = lambda: None
) -> int:
    """Runs into the job's folder and returns the exit status. A Failure of `invite` fails the run."""
    folder, status, message = Path(participant.config.folder), None, ""
    click.echo(f"Writing to {folder}, on the {participant.clock} clock.")
    try:
        invite()
        load_kernel(sys.stdout)
        loop = _NarratedLoop(participant, Plant(participant.config.plant), threading.Event())
        loop.announce(loop.run()["status"])
    except (Failure, OSError) as error:
        status, message = "failed", str(error)
    except KeyboardInterrupt:
        status, message = "interrupted", "interrupted"
    # The run is over, so a request to stop now would only cost the report.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    run = finish(folder, status, message, {"clock": participant.clock, "transport": "mqtt", "broker": broker})
    add_report(run.folder, run.status)
    return print_outcome(run)
