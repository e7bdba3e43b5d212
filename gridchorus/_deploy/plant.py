"""Runs the plant with no launcher around it. It says what is happening, and finishes its own run folder."""

import signal
import sys
import threading
import time
from collections.abc import Callable
from operator import itemgetter
from pathlib import Path
from typing import Any

import click

from gridchorus._deploy.fault_log import recorded_faults
from gridchorus._report import add_report
from gridchorus._report.console import print_outcome
from gridchorus._results.finish import finish
from gridchorus._results.store import FolderStore, Store
from gridchorus._running.rest import review_rest
from gridchorus._running.review import stored_scenario
from gridchorus._running.step_review import review_step
from gridchorus_plant.compilation import load_kernel
from gridchorus_plant.config import PlantConfig, PlantJob
from gridchorus_plant.process.clocks import loop_for
from gridchorus_plant.process.participants import listing
from gridchorus_wire.messages import Snapshot
from gridchorus_wire.participant import Failure, ParticipantConfig

_NEWS_INTERVAL = 5.0


class _Narrator:
    """Says now and then how far the run has come, and who is silent."""

    def __init__(self, config: PlantConfig) -> None:
        self._config, self._news_at, self._begun = config, 0.0, False

    def __call__(self, snapshot: Snapshot) -> None:
        config, now = self._config, time.monotonic()
        if snapshot.tick >= 0 and not self._begun:
            click.echo("Everybody has joined, and the run has begun.")
            self._begun, self._news_at = True, now + _NEWS_INTERVAL
        if snapshot.end or now < self._news_at:
            return
        self._news_at = now + _NEWS_INTERVAL
        if self._begun:
            agents = snapshot.cigs | snapshot.agents
            silent = [f"agent {name}" for name, agent in agents.items() if not agent.answering]
            remark = f"; no word from {listing(silent)}" if silent else ""
            click.echo(
                f"{snapshot.tick * config.period:.1f} s of {config.ticks * config.period:g} s{remark}."
            )
        elif snapshot.waiting:
            click.echo(f"Waiting for {listing(snapshot.waiting)}.")


def run_plant(
    participant: ParticipantConfig[PlantJob],
    broker: str,
    start_peers: Callable[[], None] = lambda: None,
    fault_log: Path | None = None,
) -> int:
    """Runs the plant and returns the exit status. A Failure of `start_peers` fails the run.

    The container faults that were written to `fault_log` join the run's events.
    """
    folder, status, message = Path(participant.config.folder), None, ""
    click.echo(f"Writing to {folder}, on the {participant.clock} clock.")
    try:
        start_peers()
        load_kernel(sys.stdout)
        loop = loop_for(participant, threading.Event(), _Narrator(participant.config.plant))
        loop.announce(loop.run()["status"])
    except (Failure, OSError) as error:
        status, message = "failed", str(error)
    except KeyboardInterrupt:
        status, message = "interrupted", "interrupted"
    # The run is over, so a request to stop now would only cost the report.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    facts: dict[str, Any] = {"clock": participant.clock, "transport": "mqtt", "broker": broker}
    if fault_log and (faults := recorded_faults(ended := FolderStore(folder), fault_log)):
        facts["events"] = sorted([*faults, *ended.summary.events], key=itemgetter("at"))

    def review(run: Store) -> None:
        review_rest(run, lambda: stored_scenario(folder))
        review_step(run, None)  # the agents that joined need not be those of the scenario

    run = finish(folder, status, message, facts, review=review)
    add_report(run.folder, run.status)
    return print_outcome(run)
