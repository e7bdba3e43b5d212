"""Finds where a scenario does not suit its laws."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

import msgspec

from gridchorus._scenario.checks.costs import cost_notes
from gridchorus._scenario.model import Spec
from gridchorus_agents.registry import describe, find_law, later_member
from gridchorus_plant.agent_events import SetControl
from gridchorus_wire.communication import Edge
from gridchorus_wire.notes import Note
from gridchorus_wire.patches import patched


def graph_cautions(spec: Spec, agents: Collection[str], edges: Iterable[Edge]) -> Iterator[str]:
    """Yields each law's objections to the graph that these agents and one-way edges form."""
    hears = {name: set[str]() for name in agents}
    for sender, receiver in edges:
        hears[receiver].add(sender)
    controls = {name: spec.all_agents[name].control for name in agents}
    for name, law in spec.laws().items():
        group = {agent: one.settings for agent, one in controls.items() if one.law == name}
        own = {agent: hears[agent] & group.keys() for agent in group}
        try:
            for text in later_member(law, "cautions")(group, own) if group else ():
                yield f"the graph may not suit law {name}: {text}"
        except Exception as error:
            yield f"law {name} failed to check the graph: {describe(error)}"


def law_notes(spec: Spec) -> Iterator[Note]:
    for n, text in enumerate(graph_cautions(spec, spec.all_agents, spec.communication.edges)):
        yield Note(f"unsuited graph {n}", text)
    laws = spec.laws()
    if name := next(_reweighted(spec), None):
        text = f"set_control changes the weights of {name}, but sharing errors keep those of the start"
        yield Note("changed weights", text)
    for name, cig in spec.cigs.items():
        if later_member(laws[cig.control.law], "uses_cost") and not cig.cost:
            yield Note("no cost", f"{name} has no `cost`, so law {cig.control.law} shares P by the ratings")
            break
    for name, agent in spec.agents.items():
        line = spec.grid.lines.get(agent.device[1]) if agent.device else None
        if line and agent.control.law == "transition" and agent.control.settings.ratio != line.ratio:
            text = f"{name} would close its breaker between unequal voltages"
            yield Note("breaker ratio", f"{text}; give its control the line's ratio, {line.ratio:g}")
    yield from cost_notes(spec)
    balancing = [cig for cig in spec.cigs.values() if cig.control.law == "balancing"]
    if balancing and sum(bool(cig.battery) for cig in balancing) < 2:
        yield Note(
            "no battery", "fewer than two CIGs have a battery, so law balancing has no charge to even out"
        )


def _reweighted(spec: Spec) -> Iterator[str]:
    """Yields the agents whose weights in sharing a `set_control` event changes."""
    for event in (event for event in spec.events if isinstance(event, SetControl)):
        control = spec.all_agents[event.subject].control
        law, plain = find_law(control.law), msgspec.to_builtins(control.settings, str_keys=True)
        with suppress(Exception):  # an event may make sense only on top of another
            changed = msgspec.convert(patched(plain, event.settings), law.Settings, str_keys=True)
            if law.shares(changed, 1.0) != law.shares(control.settings, 1.0):
                yield event.subject
