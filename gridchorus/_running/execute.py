"""Carries out one run, from scenario to finished folder."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from gridchorus._errors import InputError
from gridchorus._results.folder import LOGS, make_folder
from gridchorus._running import start_plant
from gridchorus._running.brokers import check_choice
from gridchorus._running.launcher import Launcher, Observer, Verdict
from gridchorus._running.plan import make_plan
from gridchorus._scenario.model import Spec
from gridchorus_agents.external.log import flood_in
from gridchorus_agents.registry import DEFINED
from gridchorus_wire.child import Child, path_for_child
from gridchorus_wire.participant import Clock, Failure
from gridchorus_wire.topics import escape

if TYPE_CHECKING:
    from gridchorus._results.store import FolderStore

Transport = Literal["mqtt", "memory"]


def execute(
    spec: Spec,
    out: Path | None = None,
    *,
    clock: Clock = "virtual",
    transport: Transport = "mqtt",
    broker: str = "auto",
    ca: Path | None = None,
    force: bool = False,
    progress: Callable[[int], None] = lambda tick: None,
    observers: Sequence[Observer] = (),
    plant: Child | None = None,
) -> "FolderStore":
    """Runs a scenario. Only bad input raises: any other ending, even Ctrl-C, is the run's status.

    `plant` is a process from `start_plant`, for a caller that wants it to load early.
    """
    if transport == "memory" and (broker != "auto" or ca or observers):
        raise InputError(
            "the memory transport uses no broker; leave out --broker, --ca and --live, or use mqtt"
        )
    if transport == "mqtt" and (laws := spec.laws().keys() & DEFINED.keys()):
        raise InputError(
            f"the law {DEFINED[min(laws)].__name__} exists only in this process; use the memory transport, "
            "or save the class in a file and name it as file.py:Class"
        )
    check_choice(broker, ca)
    plan = make_plan(spec)
    folder = make_folder(spec, out, force)
    logs = {name: folder / LOGS / f"agent-{escape(name)}.log" for name in plan.agents}
    agents = {name: replace(own, log=path_for_child(logs[name])) for name, own in plan.agents.items()}
    plan, verdict = replace(plan, agents=agents), Verdict()
    if transport == "mqtt":
        verdict = Launcher(plant or start_plant(), folder, clock, progress).run(plan, broker, ca, observers)
    else:
        try:
            from gridchorus._running.memory import MemoryLoop

            MemoryLoop(plan, folder, clock, progress).run()
        except (Failure, OSError) as error:
            verdict = Verdict("failed", str(error))
        except KeyboardInterrupt:
            verdict = Verdict("interrupted", "interrupted")

    from gridchorus._results.finish import finish
    from gridchorus._running.review import review, stored_scenario

    verdict.incidents += filter(None, map(flood_in, logs.values()))
    facts = {"clock": clock, "transport": transport, **verdict.facts}
    reviewed = partial(
        review,
        scenario=lambda: stored_scenario(folder) if observers else spec,
        planned_notes=plan.plant.notes,
    )
    return finish(folder, verdict.status, verdict.message, facts, verdict.incidents, reviewed)
