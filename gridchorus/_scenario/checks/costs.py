"""Checks of the grid formers' costs, and of the laws and metrics that need them."""

from collections.abc import Iterator, Mapping
from typing import Any

from gridchorus._scenario.metrics import COST_METRICS
from gridchorus._scenario.model import Spec
from gridchorus_agents import Law
from gridchorus_agents.registry import later_member
from gridchorus_wire.mistakes import Findings, KeyPath
from gridchorus_wire.notes import Note


def cost_findings(spec: Spec, laws: Mapping[str, type[Law]]) -> Findings:
    formers = _formers(spec)
    costs = {path: one.cost for path, one in formers.items() if one.cost}
    for path, cost in costs.items():
        low, high = cost.limits(rating := formers[path].rating)
        if max(abs(low), abs(high)) > rating:
            key = "p_max" if abs(high) > rating else "p_min"
            yield (*path, "cost", key), f"that is beyond the rating of {rating:g} VA; bring it within"
        elif low > high:
            yield (*path, "cost", "p_min"), f"p_min ({low:g} W) is above p_max ({high:g} W); lower it"

    for name, agent in spec.all_agents.items():
        device = getattr(agent, "device", None)
        own: KeyPath = ("grid", *device) if device else ("cigs", name)
        law = agent.control.law
        if costs and own in formers and law in laws and later_member(laws[law], "uses_cost"):
            if own not in costs:
                yield own, f"law {law} compares costs, and other units have one; give this one a `cost` too"
            elif not costs[own].a:
                yield (*own, "cost", "a"), f"law {law} needs a cost that curves upwards; give `a` above zero"

    for place in () if costs else _uses_of_costs(spec):
        yield (*place, "metric"), "no unit has a cost; give each one, like cost: {a: 0.004, b: 0.2}"


def cost_notes(spec: Spec) -> Iterator[Note]:
    free = [str(path[-1]) for path, one in _formers(spec).items() if not one.cost]
    if free and _uses_of_costs(spec):
        names = free[0] + (f" and {len(free) - 1} more" if free[1:] else "")
        text = f"there is no `cost` for {names}, so the cost metrics judge only the other units"
        yield Note("units with no cost", text)


def _formers(spec: Spec) -> dict[KeyPath, Any]:
    """Returns the devices that can have a cost."""
    formers: dict[KeyPath, Any] = {("cigs", name): cig for name, cig in spec.cigs.items()}
    return formers | {
        ("grid", section, name): one
        for section, named in spec.grid.devices().items()
        for name, one in named.items()
        if hasattr(type(one), "cost")
    }


def _uses_of_costs(spec: Spec) -> list[KeyPath]:
    """Returns the places of the expectations and measures that name a cost metric."""
    named: dict[KeyPath, str | None] = {("expect", n): one.metric for n, one in enumerate(spec.expect)}
    named |= {("measures", name): one.metric for name, one in spec.measures.items()}
    return [place for place, metric in named.items() if metric in COST_METRICS]
