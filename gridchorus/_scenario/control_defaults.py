"""Completes a law's settings from its own defaults, and reads values that are written per unit."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from gridchorus._scenario import layers, scalars
from gridchorus._scenario.layers import Stack
from gridchorus._scenario.model import Cig, Spec
from gridchorus._scenario.shapes import settings_of
from gridchorus._scenario.tree import Node, from_python
from gridchorus_agents import Basis, Law
from gridchorus_agents.registry import FIRST_SHIPPED, LawError, describe, find_law, later_member
from gridchorus_wire.communication import directions
from gridchorus_wire.link_events import SwitchLink
from gridchorus_wire.mistakes import KeyPath
from gridchorus_wire.units import Quantity

PROVISIONAL = Basis(
    rating=45e3,
    voltage=400,
    omega=314,
    period=0.025,
    longest_period=0.025,
    degree=2,
    loading=0.5,
    units=((45e3, None),),
)
"""Settings are first read on this basis, and again once the scenario has given the real one."""
_SAME_MEANING = ("law", "ramp", "p_droop", "q_droop", "power_filter")
"""These keys mean the same to every shipped law that has them."""
_PER_UNIT = re.compile(r".*(%|pu|p\.u\.)\s*", re.DOTALL | re.IGNORECASE)


def bases_of(spec: Spec) -> dict[str, Basis]:
    """Returns each agent's basis. The scenario has been read without mistakes, but is not yet checked."""
    edges, devices = set(spec.communication.edges), spec.grid.devices()
    for event in spec.events:
        if isinstance(event, SwitchLink) and event.do == "add_link":
            edges.update(directions(event.link, event.one_way))
    degree = max(Counter(receiver for _, receiver in edges).values(), default=0)
    own: dict[str, Any] = {
        name: one if isinstance(one, Cig) else one.device and devices[one.device[0]].get(one.device[1])
        for name, one in spec.all_agents.items()
    }
    ratings = {name: one.rating for name, one in own.items() if one and getattr(one, "rating", None)}
    units = tuple(
        (ratings[name], getattr(one, "cost", None))
        for name, one in own.items()
        if name in spec.cigs or (name in ratings and one.forms_grid)
    )
    total, longest = spec.formers_rating or PROVISIONAL.rating, max(map(spec.period_of, own), default=0)
    grid = spec.grid
    impedances = (load.impedance(grid.voltage, grid.omega) for load in grid.loads.values() if load.on)
    demand = sum((grid.voltage**2 / z).real for z in impedances if z)
    demand -= sum(one.p for one in grid.generators.values() if one.on)
    return {
        name: Basis(
            rating=ratings.get(name, total),
            voltage=spec.grid.voltage,
            omega=spec.grid.omega,
            period=spec.period_of(name),
            longest_period=longest,
            degree=degree,
            loading=demand / total,
            units=units or PROVISIONAL.units,
        )
        for name in own
    }


def takes_defaults(law: type[Law], stack: Stack) -> bool:
    """Says whether the law's defaults apply. Settings that version 0.1 accepted stay as they are."""
    hook = getattr(later_member(law, "defaults"), "__func__", None)
    if hook in (getattr(find_law(name).defaults, "__func__", ...) for name in FIRST_SHIPPED):
        return _lacks_a_key(law.Settings, stack)
    return hook not in (None, vars(Law)["defaults"].__func__)


def _lacks_a_key(kind: type, stack: Stack) -> bool:
    for key, setting in settings_of(kind).items():
        nodes = [node for node in layers.given(stack, key) if node.has_keys == setting.shape.has_keys]
        if setting.required and not nodes:
            return True
        if setting.required and setting.shape.is_record and _lacks_a_key(setting.shape.kind, nodes):
            return True
    return False


def is_inherited(node: Node, law: Node) -> bool:
    """Says whether a value was written for an earlier law than the one that `law` names."""
    return node.layer.rank < law.layer.rank or (node.shared and not law.shared)


def without_former_gains(kind: type, stack: Stack, law: Node, former_shipped: bool) -> Stack:
    """Returns the stack without the keys that an earlier law has in common with `kind` by name alone."""
    dropped = settings_of(kind).keys() - (_SAME_MEANING if former_shipped else ())

    def pruned(node: Node) -> Node:
        entries = layers.entries(node).items()
        return node._replace(value={key: one for key, one in entries if not layers.keyword(key, dropped)})

    return [pruned(node) if node.has_keys and is_inherited(node, law) else node for node in stack]


def default_nodes(law: type[Law], basis: Basis, written: Node, path: KeyPath) -> dict[KeyPath, Node]:
    """Returns the law's defaults by their paths, as if they stood where the law is named."""
    try:
        defaults = law.defaults(basis)
    except Exception as error:
        inside = error.with_traceback(error.__traceback__ and error.__traceback__.tb_next)
        raise LawError(f"{law.__name__}.defaults failed: {describe(inside)}") from error
    if not isinstance(defaults, Mapping):
        raise LawError(f"{law.__name__}.defaults must return a dict of settings")
    kind: type = law.Settings
    if unknown := defaults.keys() - settings_of(kind).keys():
        raise LawError(f"{law.__name__}.defaults gives {min(unknown)!r}, which its Settings do not have")

    def walk(node: Node, at: KeyPath) -> Iterator[tuple[KeyPath, Node]]:
        for key, child in layers.entries(node).items():
            yield (*at, key), child
            yield from walk(child, (*at, key))

    return dict(walk(from_python(defaults, written.place, written.layer), path))


def per_unit(text: str, quantity: Quantity, basis: Basis) -> str | None:
    """Returns the SI value of a text like `0.5 %` or `0.04 pu`, or None if it is not written per unit."""
    if (base := basis.one_per_unit(quantity.unit)) is None or not _PER_UNIT.fullmatch(text):
        return None
    return repr(base * scalars.number(text, Quantity("%", minimum=-float("inf"))))
