"""Writes a resolved scenario as YAML that reads back equal."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from enum import Enum
from typing import Any

from gridchorus._scenario.model import Agent, Control, Spec
from gridchorus._scenario.scalars import TRUTH
from gridchorus._scenario.shapes import settings_of
from gridchorus_plant.controls import PrimaryChoice
from gridchorus_plant.devices.base import SECTIONS
from gridchorus_plant.settings import Grid

_WIDTH = 110
_MANY = 50
_ONLY_IF_GIVEN = (
    "agents",
    "profiles",
    "generators",
    "constant_power",
    "constant_current",
    "recovery",
    "ratio",
    "queue",
    "pll",
    "current_loop",
    "rocof_window",
    "measures",
    "tamper",
    "noise",
)
"""These keys are left out while they have their defaults, so that a simple scenario stays short."""
_FIRST = ("at", "for", "every", "until", "do", "load", "bus")


class _Yaml(str):
    """Marks text that is YAML already."""


def dump_spec(spec: Spec) -> str:
    """Spells out every setting. `events` comes last, so that more can be appended as lines."""
    data = _data(spec)
    if len(spec.cigs) > _MANY:
        # Parsing is what takes time, so what is repeated becomes a YAML alias.
        seen: dict[str, str] = {}
        data["cigs"] = {name: _aliased(cig, seen) for name, cig in data["cigs"].items()}
    return _write(data)


def dump_template(spec: Spec) -> str:
    """Returns a file to edit, with no name, and with what most CIGs share under `cig_defaults`."""
    data = {}
    for key, value in _data(spec).items():
        if key == "cigs" and value:
            data["cig_defaults"] = shared = _commonest(list(value.values()))
            shared.pop("bus")
            data[key] = {name: _difference(cig, shared) for name, cig in value.items()}
        elif key != "name":
            data[key] = value
    return _write(data)


def _aliased(mapping: dict[str, Any], seen: dict[str, str]) -> dict[str, Any]:
    result = dict(mapping)
    for key, value in mapping.items():
        if isinstance(value, dict):
            if (content := repr(value)) in seen:
                result[key] = _Yaml(f"*{seen[content]}")
            else:
                anchor = seen[content] = f"s{len(seen) + 1}"
                result[key] = _Yaml(f"&{anchor} {_flow(_aliased(value, seen))}")
    return result


def _commonest(values: list[Any]) -> Any:
    if not all(isinstance(value, dict) for value in values):
        return max(values, key=values.count)
    return {key: _commonest([v[key] for v in values]) for key in values[0] if all(key in v for v in values)}


def _difference(own: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _difference(value, shared[key])
        if isinstance(value, dict) and isinstance(shared.get(key), dict)
        else value
        for key, value in own.items()
        if key not in shared or value != shared[key]
    }


def _data(value: Any) -> Any:
    if isinstance(value, Control):
        return {"law": value.law, **_data(value.settings)}
    if isinstance(value, PrimaryChoice):
        return {"kind": value.kind, **value.parameters}
    if is_dataclass(value):
        data = {}
        if isinstance(value, Agent) and value.device:
            data[SECTIONS[value.device[0]].noun] = value.device[1]
        kind: type = type(value)
        for key, setting in settings_of(kind).items():
            item = getattr(value, setting.name)
            # A file cannot say None or infinity everywhere that a default can.
            unsayable = item is None or (isinstance(item, float) and not math.isfinite(item))
            unused = key in _ONLY_IF_GIVEN and item in (setting.field.default, {})
            if not (unused or (unsayable and item is setting.field.default)):
                data[key] = _data(item)
        if isinstance(value, Grid):
            data |= _data(value.further)
        return {key: data[key] for key in (*_FIRST, *data) if key in data}
    if isinstance(value, Mapping):
        return {_data(key): _data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_data(item) for item in value]
    return value.value if isinstance(value, Enum) else value


def _write(data: dict[str, Any]) -> str:
    events = data.pop("events")
    return "\n".join([*_block(data, ""), "events:", *(f"  - {_flow(event)}" for event in events), ""])


def _block(data: dict[str, Any], indent: str) -> Iterator[str]:
    for key, value in data.items():
        head = f"{indent}{_flow(key)}:"
        if not value or not isinstance(value, dict | list):
            yield f"{head} {_flow(value)}"
        elif indent and len(line := f"{head} {_flow(value)}") <= _WIDTH:
            yield line
        elif isinstance(value, dict):
            yield from (head, *_block(value, indent + "  "))
        else:
            yield from (head, *(f"{indent}  - {_flow(item)}" for item in value))


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    if isinstance(value, float):
        # YAML 1.1 readers take 5e-05 for text, but not 5.0e-05.
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value)))
    if isinstance(value, int):
        return str(value)
    if isinstance(value, _Yaml):
        return value
    text = str(value)
    if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", text) and text.lower() not in (*TRUTH, "null", "nan", "inf"):
        return text
    return '"' + "".join(map(_escape, text)) + '"'


def _escape(char: str) -> str:
    if char in '"\\':
        return "\\" + char
    return char if char.isprintable() else char.encode("unicode_escape").decode()
