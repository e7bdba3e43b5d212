"""Runs a scenario once over MQTT, and makes the checks."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from gridchorus._errors import InputError
from gridchorus._locality import Finding
from gridchorus._locality.access import check_access
from gridchorus._locality.causality import Causality
from gridchorus._locality.graph import Graph
from gridchorus._locality.isolation import check_isolation
from gridchorus._locality.programs import check_confinement
from gridchorus._locality.recording import Recorder, Recording
from gridchorus._locality.replay import Replay
from gridchorus._locality.result import Locality
from gridchorus._locality.traffic import check_traffic, count_deliveries
from gridchorus._results import wording
from gridchorus._results.folder import versions
from gridchorus._running.brokers import PRIVATE
from gridchorus._running.execute import execute
from gridchorus._running.plan import make_plan
from gridchorus._scenario.model import Spec
from gridchorus_agents.controller import AgentConfig
from gridchorus_agents.registry import EXTERNAL
from gridchorus_wire.participant import Failure
from gridchorus_wire.scratch import scratch_folder


def audit(spec: Spec, broker: str, progress: Callable[[int], None] = lambda tick: None) -> Locality:
    """Returns what the checks find. Only bad input raises. `progress` counts to twice the ticks."""
    if broker not in PRIVATE:
        raise InputError(
            "--broker: locality publishes forged messages and needs every password, so it uses only "
            f"a broker that it starts itself; choose {', '.join(PRIVATE)}"
        )
    if len(spec.all_agents) < 2:
        raise InputError(
            f"{spec.name} has fewer than two agents, so there is nobody to keep apart; add another"
        )
    result = Locality(
        scenario=spec.name,
        seed=spec.seed,
        duration=spec.duration,
        period=spec.communication.period,
        version=versions()["gridchorus"],
        laws={name: Path(agent.control.law).name for name, agent in spec.all_agents.items()},
    )
    try:
        return _checked(result, spec, broker, progress)
    except Failure as error:
        return replace(result, error=str(error))


def _checked(result: Locality, spec: Spec, broker: str, progress: Callable[[int], None]) -> Locality:
    began = time.time()
    recording, notes = record(spec, broker, progress)
    # No later process does more work than the run did.
    patience = 60 + 10 * (time.time() - began)
    plan, graph = make_plan(spec), Graph(spec.communication, spec.events, spec.ticks, spec.link_profiles)
    fields = {name: spec.fields_of(name) for name in spec.all_agents}
    replay = Replay(recording, plan.agents, patience)
    causality = Causality(recording, plan, spec.events, patience)
    checks: tuple[Callable[[], Finding], ...] = (
        lambda: check_access(broker, plan.links),
        lambda: check_traffic(recording, graph, fields, plan.links.clocks),
        replay.check,
        lambda: _isolation(replay, plan.agents, began),
        causality.check,
    )
    findings = []
    for check in checks:
        findings.append(check())
        progress(spec.ticks + spec.ticks * len(findings) // len(checks))
    linked = {edge: 0 for tick in graph.changes for edge in graph.at(tick)}
    heard = linked | count_deliveries(recording)
    return replace(result, checks=findings, heard=heard, spreads=causality.spreads, notes=notes)


def _isolation(replay: Replay, agents: Mapping[str, AgentConfig], began: float) -> Finding:
    programs = {name: agents[name] for name in replay.touched if agents[name].law in EXTERNAL}
    watched = {name: touches for name, touches in replay.touched.items() if name not in programs}
    found = [check_isolation(watched, began, replay.without)] if watched or not programs else []
    found += [check_confinement(programs, replay.failed, began)] if programs else []
    return Finding(
        "Isolation",
        "; ".join(one.evidence for one in found),
        [problem for one in found for problem in one.problems],
        [limit for one in found for limit in one.limits],
        all(one.complete for one in found),
    )


def record(spec: Spec, broker: str, progress: Callable[[int], None]) -> tuple[Recording, list[str]]:
    recorder = Recorder()
    with scratch_folder() as folder:
        run = execute(spec, folder, broker=broker, progress=progress, observers=[recorder.listen])
    if run.status == "interrupted":
        raise KeyboardInterrupt
    if run.status == "failed":
        raise Failure(f"the run {wording.problems(run.summary)[0]}")
    # An unstable controller can be as local as a stable one.
    notes = [f"The checks end where the run {run.summary.message}"] if run.status == "diverged" else []
    return recorder.recording(list(spec.all_agents), run.summary.ticks), notes
