"""Makes the plan of a run, and each participant's part of it."""

import secrets
import weakref
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridchorus._analysis import step_notes
from gridchorus._scenario.model import Spec
from gridchorus._simulation.plan import Plan, plan_from
from gridchorus_broker.accounts import agent_user
from gridchorus_plant.config import PlantJob
from gridchorus_wire.participant import PATIENCE, Access, Clock, ParticipantConfig

_SOLVED: dict[int, tuple[set[type], Plan]] = {}
"""Maps the id of each live Spec to its steady start, and the laws for which that was solved."""


def make_plan(spec: Spec) -> Plan:
    """Returns the plan, or raises InputError if the scenario asks for a steady start and has none."""
    plan = _steady_plan(spec) if spec.start == "steady" else plan_from(spec, None, {})
    return replace(plan, plant=replace(plan.plant, notes=(*plan.plant.notes, *step_notes(spec))))


def check_start(spec: Spec) -> None:
    """Checks that a steady start exists. That takes a solver, so the scenario's reader cannot."""
    if spec.start == "steady":
        _steady_plan(spec)


def _steady_plan(spec: Spec) -> Plan:
    """Returns the plan with a steady start, which is solved again only if a law has been edited."""
    # Imported here, since scipy would delay the first tick of every other run.
    from gridchorus._analysis.start import steady_plan

    key, laws = id(spec), set[type](spec.laws().values())
    if key not in _SOLVED or _SOLVED[key][0] != laws:
        _SOLVED[key] = laws, steady_plan(spec)
        weakref.finalize(spec, _SOLVED.pop, key, None)
    return _SOLVED[key][1]


def new_run_id() -> str:
    return secrets.token_hex(4)


def participant_configs(
    plan: Plan,
    run: str,
    clock: Clock,
    access: Callable[[str], Access],
    folder: Path | str,
    join: float = PATIENCE,
) -> dict[str, ParticipantConfig[Any]]:
    """Returns each configuration by its broker user. The plant waits `join` seconds for the others."""

    def participant(user: str, config: Any, patience: float) -> ParticipantConfig[Any]:
        return ParticipantConfig(run=run, clock=clock, broker=access(user), patience=patience, config=config)

    # The others outwait the plant, so that it is the plant that says who is missing.
    patience = max(PATIENCE, 2 * join, 2 * plan.plant.timeout)
    configs = {"links": plan.links} | {agent_user(name): config for name, config in plan.agents.items()}
    participants = {user: participant(user, config, patience) for user, config in configs.items()}
    return {
        "plant": participant("plant", PlantJob(plant=plan.plant, folder=str(folder)), join),
        **participants,
    }
