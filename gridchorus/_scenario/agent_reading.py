"""Reads the keys that no dataclass lists: kinds of device, an agent's device, and changes to its settings."""

from dataclasses import replace
from typing import Any

import msgspec

from gridchorus._scenario import layers
from gridchorus._scenario.layers import Stack
from gridchorus._scenario.model import Agent
from gridchorus._scenario.reader import Partial, Reader
from gridchorus._scenario.shapes import Shape, settings_of
from gridchorus._scenario.tree import Patch
from gridchorus_agents.external.settings import ExternalSettings
from gridchorus_plant.devices.base import SECTIONS
from gridchorus_plant.settings import Grid, further_sections
from gridchorus_wire.mistakes import KeyPath


def read_grid(reader: Reader, stack: Stack, path: KeyPath) -> Any:
    kinds, further = further_sections(), dict[str, Any]()
    grid = Reader.record(reader, Grid, stack, path, also=kinds)
    for section, kind in kinds.items():
        if nodes := layers.given(stack, section):
            named = reader.read(Shape(dict, (str, kind)), nodes, (*path, section))
            further |= {section: named} if named and named is not reader.failed else {}
    return _with(grid, further=further)


def read_agent(reader: Reader, stack: Stack, path: KeyPath) -> Any:
    sections = {kind.noun: section for section, kind in SECTIONS.items()}
    agent = Reader.record(reader, Agent, stack, path, also=[*sections, "cig"])
    if nodes := layers.given(stack, "cig"):
        reader.fail(nodes[-1], "a CIG has an agent already; give it a `control` under `cigs`")
    named = {noun: nodes for noun in sections if (nodes := layers.given(stack, noun))}
    if len(named) > 1:
        reader.fail(stack[-1], f"an agent has one device at most; give only one of {' and '.join(named)}")
    for noun, nodes in named.items():
        if (name := reader.read(Shape(str), nodes, (*path, noun))) is not reader.failed:
            return _with(agent, device=(sections[noun], name))
    return _with(agent, device=None)


def read_changes(reader: Reader, kind: type, stack: Stack, path: KeyPath) -> Any:
    """Reads any of the settings of the dataclass `kind`, into plain data."""
    reader.places[path] = stack[-1].place
    if wrong := [node for node in stack if not node.has_keys]:
        return reader.mismatch(wrong[-1], "keys with values, like {key: value}")
    settings, changes, before = settings_of(kind), {}, reader.problems.count
    for key, nodes in reader.by_key(kind, stack, list(settings))[0].items():
        shape = settings[key].shape
        if shape.is_record and nodes[-1].value is not None:
            changes[key] = read_changes(reader, shape.kind, nodes, (*path, key))
        else:
            changes[key] = reader.read(shape, nodes, (*path, key))
    return reader.failed if reader.problems.count > before else msgspec.to_builtins(changes, str_keys=True)


def read_external_changes(reader: Reader, stack: Stack, path: KeyPath) -> Any:
    """Reads changes to the `settings` of a program or an FMU. That key itself may be left out."""
    changes = reader.read(Shape(dict, (str, Any)), stack, path)
    return changes if changes is reader.failed or changes.keys() == {"settings"} else {"settings": changes}


def located(settings: ExternalSettings, stack: Stack) -> ExternalSettings:
    """Returns the settings of a program or an FMU, with its paths taken from the file that gave them."""
    written = (layers.given(stack, key) for key in ("folder", "files", "file", "command"))
    nodes = next(filter(None, written))
    whole = [node for node in nodes if not isinstance(node.value, Patch)] or nodes
    return settings.located(whole[-1].layer.folder)


def _with(read: Any, **values: Any) -> Any:
    if type(read) is Partial:
        vars(read).update(values)
        return read
    return replace(read, **values)
