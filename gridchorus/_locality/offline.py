"""Runs controllers on recorded measurements, in a new process with no broker."""

import os
import sys
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

import gridchorus_wire.tamper  # noqa: F401 (this registers every event on links)
from gridchorus._locality.programs import confined_controller
from gridchorus._locality.watch import watch
from gridchorus._locality.watch.log import Touch, read_log
from gridchorus._simulation.agents import Agents
from gridchorus_agents.controller import AgentConfig
from gridchorus_agents.kinds import controller_for
from gridchorus_agents.private_code import PrivateCode
from gridchorus_agents.registry import EXTERNAL, LawError, locate
from gridchorus_broker.links import LinksConfig
from gridchorus_wire.child import Child
from gridchorus_wire.events import event_from_data
from gridchorus_wire.lifeline import watch_lifeline
from gridchorus_wire.messages import Message, Sample
from gridchorus_wire.participant import Failure, decode_config, encode_config
from gridchorus_wire.scratch import scratch_folder
from gridchorus_wire.timeline import Timeline

Outputs = dict[str, dict[int, bytes]]
"""Outputs are found by agent and step. Step 2t is the message at tick t, and step 2t + 1 the commands."""


class Job(Struct, kw_only=True):
    """The inputs of one agent alone, or of several with their links."""

    agents: dict[str, AgentConfig]
    samples: dict[str, list[Sample]]
    inboxes: dict[int, list[Message]] = {}
    """An agent that runs alone gets these, by tick."""
    links: LinksConfig | None = None
    """Several agents hear each other over these links."""
    events: list[dict[str, Any]] = []
    """These events change the links."""
    hidden: list[str] = []
    """These files seem absent to an agent that runs alone."""


def bits(*values: object) -> bytes:
    """Returns bytes that are equal only if every float is, down to the sign of a zero."""
    return msgspec.msgpack.encode(values, order="sorted")


def first_difference(a: Mapping[int, bytes], b: Mapping[int, bytes]) -> int | None:
    """Returns the first of `a`'s steps at which `b` differs."""
    return next((step for step, output in a.items() if b.get(step) != output), None)


def describe_step(step: int) -> str:
    return f"{'setpoints' if step % 2 else 'message'} at tick {step // 2}"


def run_offline(job: Job, patience: float, touched: list[Touch] | None = None) -> Outputs:
    """Returns the agents' outputs. What a single agent touches is added to `touched`, even if it fails.

    Raises Failure if a law raises, or the process takes more than `patience` seconds.
    """
    with scratch_folder() as folder:
        file = folder / "job"
        file.write_bytes(encode_config(job))
        title = f"the process for {', '.join(job.agents) if len(job.agents) == 1 else 'all agents'}"
        child, deadline = (
            Child(title, ["gridchorus._locality.offline", str(file)]),
            time.monotonic() + patience,
        )
        try:
            while (status := child.ended()) is None:
                if time.monotonic() > deadline:
                    raise Failure(f"{title} did not end within {patience:.0f} s")
                time.sleep(0.005)
            if status or not file.with_name("outputs").stat().st_size:
                raise Failure(child.exit_reason())
        finally:
            child.kill()
            if touched is not None:
                touched += read_log(file.with_name("touched"))
        return msgspec.msgpack.decode(file.with_name("outputs").read_bytes(), type=Outputs)


def _alone(job: Job, folder: Path) -> Outputs:
    """Replays one agent. A Python law runs in this process, which is watched. A program is confined."""
    ((name, config),), outputs = job.agents.items(), {}
    external = config.law in EXTERNAL
    controller = confined_controller(config, folder / "home") if external else controller_for(config)
    for sample in job.samples[name]:
        outputs[2 * sample.tick] = bits(*controller.tell(sample.measurement, sample.epoch, sample.settings))
        outputs[2 * sample.tick + 1] = bits(*controller.act(job.inboxes[sample.tick]))
    controller.close()
    return {name: outputs}


def _together(job: Job, links: LinksConfig) -> Outputs:
    PrivateCode.enabled = False  # so that state in a module or a class has its chance
    agents = Agents(job.agents, links)
    timeline = Timeline(map(event_from_data, job.events), links.communication.period)
    rounds: defaultdict[int, dict[str, Sample]] = defaultdict(dict)
    for name, samples in job.samples.items():
        for sample in samples:
            rounds[sample.tick][name] = sample
    outputs: Outputs = {name: {} for name in job.agents}
    for tick in range(max(rounds, default=-1) + 1):
        measurements = {name: sample.measurement for name, sample in rounds[tick].items()}
        epochs = {name: sample.epoch for name, sample in rounds[tick].items()}
        settings = {
            name: sample.settings for name, sample in rounds[tick].items() if sample.settings is not None
        }
        events = [event for _, _, event in timeline.due(tick)]
        for name, reply in agents.play(tick, measurements, epochs, events, settings).items():
            outputs[name][2 * tick], outputs[name][2 * tick + 1] = bits(*agents.told[name]), bits(*reply)
    agents.close()
    return outputs


def _watch_law(job: Job, log: Path) -> None:
    """Watches this process, if its one agent is a Python law."""
    ((name, config),) = job.agents.items()
    if config.law in EXTERNAL:
        return
    job.agents[name] = config = replace(config, law=locate(config.law))
    watch(log, config.law.rpartition(":")[0], set(job.hidden))


def _main(file: Path) -> None:
    job = decode_config(file.read_bytes(), Job)
    sys.stdout = sys.stderr  # a law's prints have been seen once already
    with file.with_name("outputs").open("wb") as outputs:
        if not job.links:
            _watch_law(job, file.with_name("touched"))
        watch_lifeline(lambda: os._exit(1))
        try:
            outputs.write(
                msgspec.msgpack.encode(_together(job, job.links) if job.links else _alone(job, file.parent))
            )
        except LawError as error:
            sys.exit(" ".join(str(error).split()))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
