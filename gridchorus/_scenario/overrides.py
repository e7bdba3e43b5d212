"""Finds the settings that a run never uses, by giving them other values and comparing what is in force."""

import ast
import inspect
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import Any, NamedTuple

from gridchorus._scenario.model import Spec
from gridchorus._scenario.shapes import settings_of
from gridchorus_agents.registry import find_law
from gridchorus_plant.controls import control_for
from gridchorus_plant.state import State
from gridchorus_wire.communication import Edge, Faults
from gridchorus_wire.mistakes import KeyPath, shorten
from gridchorus_wire.patches import leaves
from gridchorus_wire.units import first_tick, time_of

_LINK_KEYS = (*settings_of(Faults), "per_link")


class Shortfall(NamedTuple):
    """A way in which a change does less than it seems to."""

    text: str
    total: bool
    """This is true if the change has no effect at all."""


def some_of(names: Sequence[str]) -> str:
    return shorten(", ".join(names), 200)


def overridden_in_run(spec: Spec, paths: Sequence[KeyPath]) -> Shortfall | None:
    """Says what keeps the settings at `paths`, which one change gave, from acting on the run."""
    section, part, key = (*paths[0], None, None)[:3]
    if section == "events" and isinstance(part, int) and key != "at" and spec.too_late(spec.events[part]):
        return Shortfall("it has no effect, since that event comes after the last tick", True)
    if section in ("cigs", "agents") and key == "control":
        return _overridden_by_events(spec, paths) or _overridden_by_primary(spec, paths)
    on_links = section == "communication" and part in _LINK_KEYS
    if not (on_links or (section == "grid" and part in spec.grid.devices())):
        return None
    try:
        other = _nudged(spec, paths[0])
    except TypeError:
        return None
    return _overridden_on_links(spec, other, part != "per_link") if on_links else _overridden(spec, other)


def _overridden(spec: Spec, other: Spec) -> Shortfall | None:
    period = spec.communication.period
    if not (spec.profiles or any(first_tick(event.at, period) == 0 for event in spec.events)):
        return None
    if all(_close(a.devices, b.devices) for a, b in zip(_in_force(spec), _in_force(other), strict=True)):
        return Shortfall("it has no effect, since a profile or an event at time 0 takes its place", True)
    return None


def _overridden_on_links(spec: Spec, other: Spec, for_all: bool) -> Shortfall | None:
    reached: set[Edge] = set()
    links: dict[Edge, None] = {}
    for a, b in zip(_in_force(spec), _in_force(other), strict=True):
        links |= dict.fromkeys(a.graph.links)
        reached |= {edge for edge, link in a.graph.links.items() if link.faults != b.graph.links[edge].faults}
        if reached and (len(reached) == len(links) or not for_all):
            return None
    cause = "per_link, a profile or an event at time 0 takes its place" if links else "there are no links"
    if not reached:
        return Shortfall(f"it has no effect, since {cause}", True)
    missed = some_of([f"{a} to {b}" for a, b in links if (a, b) not in reached])
    return Shortfall(f"it does not reach the links from {missed}, where {cause}", False)


def _overridden_by_events(spec: Spec, paths: Sequence[KeyPath]) -> Shortfall | None:
    """A law's setting is never in force where `set_control` replaces it from time 0 to the end."""
    missed = {str(name): ".".join(map(str, keys)) for _, name, _, *keys in paths}
    for state in _in_force(spec):
        missed = {
            name: key for name, key in missed.items() if key in dict(leaves(state.settings.get(name, {})))
        }
        if not missed:
            return None
    cause = "an event at time 0 takes its place"
    if len(missed) == len(paths):
        return Shortfall(f"it has no effect, since {cause}", True)
    return Shortfall(f"it does not reach {some_of(list(missed))}, where {cause}", False)


def _overridden_by_primary(spec: Spec, paths: Sequence[KeyPath]) -> Shortfall | None:
    """A law's setting may serve its primary control, whose parameters a CIG's `primary` can replace."""
    missed, unread = [], True
    for _, name, _, *keys in paths:
        if not ((cig := spec.cigs.get(str(name))) and cig.primary):
            continue
        law = find_law(cig.control.law)
        try:
            a, b = map(law.primary, (cig.control.settings, _nudged(cig.control.settings, keys)))
            if a != b and control_for(a, cig.primary) == control_for(b, cig.primary):
                missed.append(str(name))
                unread &= (names := _names_read_by(law)) is not None and not names.issuperset(keys)
        except Exception:  # it is no number, or the user's code refuses the other value
            continue
    if not missed:
        return None
    if unread and len(missed) == len(paths):
        return Shortfall("it has no effect, since `primary` replaces the control that it is for", True)
    text = f"it does not reach the primary control of {some_of(missed)}, which `primary` replaces"
    return Shortfall(text, False)


@cache
def _names_read_by(law: type) -> frozenset[str] | None:
    """Returns the attributes and texts that the code of a law's rounds mentions, or None without its source.

    That code is taken to be the modules of its classes, and the modules that those use.
    """
    modules = {kind.__module__ for kind in law.__mro__}
    used = (one for name in modules & sys.modules.keys() for one in vars(sys.modules[name]).values())
    modules |= {module.__name__ for module in map(inspect.getmodule, list(used)) if module}
    names = set()
    for name in modules:
        package = name.partition(".")[0]
        if package in (*sys.stdlib_module_names, "gridchorus_wire", "numpy", "scipy"):
            continue
        try:
            todo: list[ast.AST] = [ast.parse(inspect.getsource(sys.modules[name]))]
        except (KeyError, OSError, TypeError, SyntaxError):
            return None
        for node in todo:
            if isinstance(node, ast.Attribute | ast.Constant):
                names.add(node.attr if isinstance(node, ast.Attribute) else str(node.value))
            if not (isinstance(node, ast.FunctionDef) and node.name in ("primary", "shares", "defaults")):
                todo += ast.iter_child_nodes(node)
    return frozenset(names)


def _in_force(spec: Spec) -> Iterator[State]:
    """Yields the state in which the run begins, and then each that its events leave."""
    period = spec.communication.period
    if all(first_tick(event.at, period) for event in spec.events):
        yield spec.initial_state().at(0)
    for tick, _, state in spec.history():
        yield state.at(time_of(tick, period))


def _nudged(value: Any, path: Sequence[str | int]) -> Any:
    """Returns a copy with another value at `path`. Raises TypeError unless that is a number or a flag."""
    if not path:
        if not isinstance(value, int | float):
            raise TypeError("not a number")
        return not value if isinstance(value, bool) else 2 * value or 1
    key, *rest = path
    if isinstance(value, dict):
        return value | {key: _nudged(value[key], rest)}
    if isinstance(key, int):
        return (*value[:key], _nudged(value[key], rest), *value[key + 1 :])
    if not (setting := settings_of(value.__class__).get(key)):
        raise TypeError("not a setting")
    return replace(value, **{setting.name: _nudged(getattr(value, setting.name), rest)})


def _close(a: Any, b: Any) -> bool:
    """Returns whether two settings are equal but for rounding, as when powers have become impedances."""
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, abs_tol=1e-12)
    if isinstance(a, dict):
        return all(_close(item, b[key]) for key, item in a.items())
    if is_dataclass(a) and type(a) is type(b):
        return a is b or all(_close(getattr(a, one.name), getattr(b, one.name)) for one in fields(a))
    return bool(a == b)
