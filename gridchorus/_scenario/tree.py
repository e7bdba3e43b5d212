"""Holds a scenario as it was written: text, lists and mappings that remember their place.

Scalars stay text until the setting that takes them is known, so a bus may be called `01` or `no`.
"""

import itertools
import os
from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from gridchorus._scenario import limits
from gridchorus._scenario.problems import Place
from gridchorus_agents import Law
from gridchorus_agents.registry import name_of

TOO_DEEP = f"nested more than {limits.NESTING} deep; flatten it"
TOO_MANY = f"more than {limits.VALUES:,} values once aliases and cig_defaults are expanded; use fewer"


class Layer(NamedTuple):
    """A layer is one file, or one batch of changes."""

    rank: int
    """A layer of a higher rank overrides one of a lower."""
    folder: Path
    """The paths in this layer are relative to this folder."""


class Patch(NamedTuple):
    """Holds a value for a dotted key. Names may hold dots, so it is split only as they become known."""

    key: str
    node: "Node"


class Node(NamedTuple):
    value: "str | list[Node] | dict[str, Node] | Patch | None"
    place: Place
    layer: Layer
    quoted: bool = False
    shared: bool = False
    """This is true if the value was written under `cig_defaults`."""

    @property
    def has_keys(self) -> bool:
        return isinstance(self.value, dict | Patch)


def share(node: Node) -> Node:
    value = node.value
    if isinstance(value, dict):
        value = {key: share(child) for key, child in value.items()}
    elif isinstance(value, list):
        value = [share(child) for child in value]
    elif isinstance(value, Patch):
        value = Patch(value.key, share(value.node))
    return node._replace(value=value, shared=True)


def from_python(data: object, place: Place, layer: Layer) -> Node:
    count = itertools.count()

    def build(data: object, place: Place, depth: int) -> Node:
        if depth > limits.NESTING or next(count) > limits.VALUES:
            raise place.error(TOO_DEEP if depth > limits.NESTING else TOO_MANY)
        if isinstance(data, type) and issubclass(data, Law):
            data = name_of(data)
        if hasattr(data, "tolist"):  # numpy's arrays and scalars
            data = data.tolist()
        if isinstance(data, Enum):
            data = data.value
        if isinstance(data, Mapping):
            entries = {str(key): build(item, place.below(str(key)), depth + 1) for key, item in data.items()}
            if len(entries) < len(data):
                raise place.error("two keys are the same once written as text; rename one")
            return Node(entries, place, layer)
        if isinstance(data, list | tuple | range):
            return Node([build(item, place.below(i), depth + 1) for i, item in enumerate(data)], place, layer)
        if isinstance(data, str | os.PathLike):
            return Node(os.fspath(data), place, layer, quoted=True)
        if isinstance(data, int) and data.bit_length() > 1024:
            raise place.error("the number is too large; use a smaller one")
        if data is None or isinstance(data, int | float):
            return Node(None if data is None else repr(data), place, layer)
        raise place.error(f"cannot use a {type(data).__name__}; give a number, text, a list or a mapping")

    return build(data, place, 0)
