"""Checks of the grid formers' costs, and of the laws and metrics that need them."""

from collections.abc import Mapping
from typing import Any

from gridchorus._scenario.metrics import COST_METRICS
from gridchorus._scenario.model import Spec
from gridchorus_agents import Law
from gridchorus_agents.registry import later_member
from gridchorus_wire.mistakes import Findings, KeyPath


def cost_findings(spec: Spec, laws: Mapping[str, type[Law]]) -> Findings:
    formers: dict[KeyPath, Any] = {("cigs", name): cig for name, cig in spec.cigs.items()}
    formers |= {
        ("grid", section, name): one
        for section, named in spec.grid.devices().items()
        for name, one in named.items()
        if hasattr(type(one), "cost")
    }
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

    named: dict[KeyPath, str | None] = {("expect", n): one.metric for n, one in enumerate(spec.expect)}
    named |= {("measures", name): one.metric for name, one in spec.measures.items()}
    for place, metric in named.items():
        if metric in COST_METRICS and not costs:
            yield (*place, "metric"), "no unit has a cost; give each one, like cost: {a: 0.004, b: 0.2}"
