"""Interprets the settings' type annotations, for the reader, the writer and the schema alike."""

import dataclasses
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints

from gridchorus_wire.units import DERIVED as DERIVED
from gridchorus_wire.units import Quantity


class Shape(NamedTuple):
    kind: Any
    """The kind is a type such as `float`, `tuple`, `Literal`, `Union` or a dataclass."""
    args: tuple[Any, ...] = ()
    quantity: Quantity | None = None
    optional: bool = False

    @property
    def is_record(self) -> bool:
        return dataclasses.is_dataclass(self.kind)

    @property
    def has_keys(self) -> bool:
        return self.is_record or self.kind in (dict, Mapping)


class Setting(NamedTuple):
    name: str
    shape: Shape
    field: dataclasses.Field[Any]

    @property
    def required(self) -> bool:
        return self.field.default is dataclasses.MISSING and self.field.default_factory is dataclasses.MISSING


def shape_of(hint: Any) -> Shape:
    origin, args = get_origin(hint), get_args(hint)
    if origin is Annotated:
        shape = shape_of(args[0])
        return shape._replace(quantity=next((a for a in args if isinstance(a, Quantity)), shape.quantity))
    if origin in (Union, UnionType):
        choices = tuple(arg for arg in args if arg is not NoneType)
        shape = shape_of(choices[0]) if len(choices) == 1 else Shape(Union, choices)
        return shape._replace(optional=len(choices) < len(args))
    return Shape(origin or hint, args, optional=hint is Any)


@cache
def settings_of(kind: type) -> dict[str, Setting]:
    """Returns a dataclass's fields, by their keys in a file."""
    hints = get_type_hints(kind, include_extras=True)
    return {
        field.name.removesuffix("_"): Setting(field.name, shape_of(hints[field.name]), field)
        for field in dataclasses.fields(kind)
        if field.init and field.metadata != DERIVED
    }


def keys_within(shape: Shape, seen: frozenset[type] = frozenset()) -> set[str]:
    """Returns the keys of a dataclass and of all that it holds."""
    if shape.is_record and shape.kind not in seen:
        settings = settings_of(shape.kind)
        return set(settings).union(*(keys_within(s.shape, seen | {shape.kind}) for s in settings.values()))
    return set().union(*(keys_within(shape_of(arg), seen) for arg in shape.args))


def paths_to(key: str, kind: type, depth: int = 4) -> list[str]:
    """Returns the shortest dotted paths at which a dataclass holds `key`, outside lists.

    NAME stands for the name of an entry in a mapping.
    """
    level = [("", kind)]
    for _ in range(depth):
        if found := [path + key for path, inner in level if path and key in settings_of(inner)]:
            return found
        outer, level = level, []
        for path, inner in outer:
            for name, setting in settings_of(inner).items():
                if (shape := setting.shape).is_record:
                    level.append((f"{path}{name}.", shape.kind))
                elif shape.has_keys and shape.args and (item := shape_of(shape.args[1])).is_record:
                    level.append((f"{path}{name}.NAME.", item.kind))
    return []
