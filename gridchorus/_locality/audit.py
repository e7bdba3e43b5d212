"""Runs a scenario once over MQTT, and makes the checks."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gridchorus._errors import InputError
from gridchorus._locality import Finding
from gridchorus._locality.access import check_access
from gridchorus._locality.causality import Causality
from gridchorus._locality.graph import Edge, Graph
from gridchorus._locality.isolation import check_isolation
from gridchorus._locality.recording import Recorder, Recording
from gridchorus._locality.replay import Replay
from gridchorus._locality.traffic import check_traffic, count_deliveries
from gridchorus._results import wording
from gridchorus._running.brokers import PRIVATE
from gridchorus._running.execute import execute
from gridchorus._running.plan import make_plan
from gridchorus._scenario.model import Spec
from gridchorus_wire.participant import Failure


@dataclass(frozen=True)
class Audit:
    findings: list[Finding]
    heard: Counter[Edge]
    notes: list[str]


def audit(spec: Spec, broker: str, progress: Callable[[int], None] = lambda tick: None) -> Audit:
    """Raises Failure if there is no whole recording to judge. `progress` counts to twice the ticks."""
    if broker not in PRIVATE:
        raise InputError(
            "--broker: locality publishes forged messages and needs every password, so it uses only "
            f"a broker that it starts itself; choose {', '.join(PRIVATE)}"
        )
    if len(spec.all_agents) < 2:
        raise InputError(
            f"{spec.name} has fewer than two agents, so there is nobody to keep apart; add another"
        )
    began = time.time()
    recording, notes = record(spec, broker, progress)
    # No later process does more work than the run did.
    patience = 60 + 10 * (time.time() - began)
    plan, graph = make_plan(spec), Graph(spec.communication, spec.events, spec.ticks, spec.link_profiles)
    fields = {name: spec.fields_of(name) for name in spec.all_agents}
    replay = Replay(recording, plan.agents, patience)
    checks: tuple[Callable[[], Finding], ...] = (
        lambda: check_access(broker, plan.links),
        lambda: check_traffic(recording, graph, fields, plan.links.clocks),
        replay.check,
        lambda: check_isolation(replay.touched, began, replay.without),
        Causality(recording, plan, spec.events, patience).check,
    )
    findings = []
    for check in checks:
        findings.append(check())
        progress(spec.ticks + spec.ticks * len(findings) // len(checks))
    return Audit(findings, count_deliveries(recording), notes)


def record(spec: Spec, broker: str, progress: Callable[[int], None]) -> tuple[Recording, list[str]]:
    recorder = Recorder()
    with tempfile.TemporaryDirectory(prefix="gridchorus-") as folder:
        run = execute(spec, Path(folder), broker=broker, progress=progress, observers=[recorder.listen])
    if run.status == "interrupted":
        raise KeyboardInterrupt
    if run.status == "failed":
        raise Failure(f"the run {wording.problems(run.summary)[0]}")
    # An unstable controller can be as local as a stable one.
    notes = [f"the checks end where the run {run.summary.message}"] if run.status == "diverged" else []
    return recorder.recording(list(spec.all_agents), run.summary.ticks), notes
