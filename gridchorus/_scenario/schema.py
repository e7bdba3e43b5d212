"""Builds the JSON Schema of scenario files, for editors.

It describes one file as written, not a resolved scenario: any key may be inherited, so none is required.
"""

import math
import re
from collections.abc import Iterable
from typing import Any, Literal, Union

from gridchorus._scenario.expectations import Expectation, Measure
from gridchorus._scenario.model import Agent, Cig, Control, Spec
from gridchorus._scenario.scalars import NUMBER, TRUTH
from gridchorus._scenario.shapes import Shape, settings_of, shape_of
from gridchorus_agents.registry import SHIPPED, find_law
from gridchorus_plant.controls import KINDS, PrimaryChoice
from gridchorus_plant.devices.base import SECTIONS
from gridchorus_plant.events import EVENT_TYPES
from gridchorus_plant.settings import Grid, further_sections
from gridchorus_wire.events import Event
from gridchorus_wire.units import Quantity

_Schema = dict[str, Any]


def schema() -> _Schema:
    definitions: _Schema = {
        "text": {"type": ["string", "number", "boolean", "null"]},
        "truth": {"anyOf": [{"type": ["boolean", "null"]}, {"type": "string", "pattern": _any_case(TRUTH)}]},
    }
    root = _record(Spec, definitions, extends=_ref("text"), cig_defaults=_ref(Cig.__name__))
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "gridchorus scenario, format 1",
        "type": "object",
        "allOf": [root],
        "definitions": definitions,
    }


def _ref(name: str) -> _Schema:
    return {"$ref": f"#/definitions/{name}"}


def _any_case(words: Iterable[str]) -> str:
    """Returns a pattern for these words in any letter case, since JSON Schema has no flag for that."""
    either = (re.sub("[a-z]", lambda letter: f"[{letter[0]}{letter[0].upper()}]", word) for word in words)
    return f"^(?:{'|'.join(either)})$"


def _keywords(words: Iterable[Any]) -> _Schema:
    # The enum is what editors complete from.
    choices = list(words)
    return {
        "anyOf": [{"enum": [*choices, None]}, {"type": "string", "pattern": _any_case(map(str, choices))}]
    }


def _of(shape: Shape, definitions: _Schema) -> _Schema:
    kind = shape.kind
    inner = (
        [] if kind is Literal else [_of(shape_of(arg), definitions) for arg in shape.args if arg is not ...]
    )
    if kind is Control:
        return _control(definitions)
    if kind is PrimaryChoice:
        return {"type": ["object", "null"], "properties": {"kind": {"examples": list(KINDS), **_ref("text")}}}
    if kind is Event:
        return {"anyOf": [_record(event, definitions) for event in dict.fromkeys(EVENT_TYPES.values())]}
    if shape.is_record:
        return _record(kind, definitions)
    if kind is dict:
        return {"type": ["object", "null"], "additionalProperties": inner[1]}
    if kind is tuple:
        size = {} if shape.args[-1] is ... else {"minItems": len(inner), "maxItems": len(inner)}
        return {"type": ["array", "null"], "items": inner[0], **size}
    if kind is Any:
        return {}
    if kind is Union:
        return {"anyOf": inner}
    if kind is Literal:
        return _keywords(shape.args)
    if kind in (int, float):
        return _number(kind, shape.quantity or Quantity())
    return _ref({str: "text", bool: "truth"}[kind])


def _number(kind: type, quantity: Quantity, *, any_unit: bool = False) -> _Schema:
    suffix = r"\s*[^\s0-9,.]*\.?u?\.?" if quantity.unit or any_unit else ""
    result: _Schema = {"type": ["integer" if kind is int else "number", "string", "null"]}
    result["pattern"] = f"^{NUMBER}{suffix}$"
    if quantity.unit:
        result["description"] = "A ratio, like 0.3 or 30 %" if quantity.unit == "%" else f"In {quantity.unit}"
    if quantity.positive:
        result["exclusiveMinimum"] = 0
    elif quantity.minimum > -math.inf:
        result["minimum"] = quantity.minimum
    if quantity.maximum < math.inf:
        result["maximum"] = quantity.maximum
    return result


def _name(kind: type) -> str:
    """Returns the name of a class's definition. Two laws may each have a class of the same name."""
    path = kind.__module__.split(".")
    return f"{path[-1].lstrip('_')}.{kind.__name__}" if path[0] == "gridchorus_agents" else kind.__name__


def _record(kind: type, definitions: _Schema, name: str = "", /, **more: _Schema) -> _Schema:
    name = name or _name(kind)
    if name not in definitions:
        properties = {}
        for key, setting in settings_of(kind).items():
            properties[key] = _of(setting.shape, definitions)
            if isinstance(setting.field.default, int | float | str):
                properties[key]["default"] = setting.field.default
        if kind in (Expectation, Measure):
            level = _number(float, Quantity(minimum=-math.inf), any_unit=True)
            target = {"anyOf": [level, _keywords(["final"])]}
            more = {"within": level, "target": target} if kind is Measure else {"min": level, "max": level}
        elif kind is Agent:
            more = {device.noun: _ref("text") for device in SECTIONS.values()}
        elif kind is Grid:
            more = {key: _of(Shape(dict, (str, one)), definitions) for key, one in further_sections().items()}
        if kind in (Agent, Cig):
            deviation = _number(float, Quantity(), any_unit=True)
            more = more | {"noise": {"type": ["object", "null"], "additionalProperties": deviation}}
        properties |= more
        definitions[name] = {
            "type": ["object", "null"],
            "properties": properties,
            "patternProperties": {_any_case([key]): _ref(f"{name}/properties/{key}") for key in properties},
            "additionalProperties": False,
        }
    return _ref(name)


def _control(definitions: _Schema) -> _Schema:
    """Returns a schema with a shipped law's keys, or with any keys if the law is inherited or a user's."""
    laws = [_record(find_law(law).Settings, definitions, law, law=_keywords([law])) for law in SHIPPED]
    names_shipped = {"required": ["law"], "properties": {"law": _keywords(SHIPPED)}}
    return {"anyOf": [*laws, {"type": "object", "not": names_shipped}]}
