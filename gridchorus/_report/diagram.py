"""What the one-line diagram draws of a state. Each device says itself where it is and how it looks."""

from collections.abc import Collection
from typing import Any, cast

from msgspec import Struct

from gridchorus._scenario.shapes import settings_of
from gridchorus_plant.state import Key, State
from gridchorus_wire.communication import Edge

_PREFIXES = ((1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))


class Symbol(Struct, frozen=True, tag="device"):
    noun: str
    name: str
    buses: tuple[str, ...]
    glyph: str
    on: bool
    settings: str
    added: bool
    """A device is added if an event put it there, as with a short circuit."""
    heading: str
    """The device's columns of the trace begin with this."""


class Direction(Struct, frozen=True, tag="link"):
    ends: Edge
    up: bool
    lie: str
    """This says what is falsified on the link, if anything."""


class SensorLie(Struct, frozen=True, tag="sensor"):
    agent: str
    text: str


Element = Symbol | Direction | SensorLie


def symbol(state: State, key: Key) -> Symbol:
    section, name = key
    device = state.devices[section][name]
    played = [one.key for one in state.played if (one.section, one.name) == key]
    added = name not in state.grid.devices().get(section, ())
    buses = tuple(device.terminals.values())
    about = settings(device, played)
    return Symbol(
        device.noun, name, buses, device.glyph, device.in_service, about, added, device.heading(name)
    )


def graph_elements(state: State) -> list[Element]:
    lies = state.graph.lies
    found: list[Element] = [SensorLie(lie.sensor, lie.describe()) for lie in lies if lie.sensor]
    for edge, link in state.graph.links.items():
        found.append(Direction(edge, link.up, "; ".join(lie.describe() for lie in lies if lie.affects(edge))))
    return found


def elements(state: State) -> list[Element]:
    keys = [(section, name) for section, named in state.devices.items() for name in named]
    return [*(symbol(state, key) for key in keys), *graph_elements(state)]


def settings(part: object, played: Collection[str] = ()) -> str:
    """Describes the numbers of a dataclass that are not at their defaults, or are `played` by a profile."""
    texts, kind = [], cast(Any, type(part))
    for key, setting in settings_of(kind).items():
        value, quantity = getattr(part, setting.name), setting.shape.quantity
        if key in played:
            texts.append(f"{key} from a profile")
        elif quantity and value not in (None, setting.field.default):
            texts.append(f"{key} = {_with_unit(value, quantity.unit)}")
    return ", ".join(texts)


def _with_unit(value: float, unit: str) -> str:
    if unit in ("", "%"):
        return f"{100 * value:g} %" if unit else f"{value:g}"
    if unit == "J":
        value, unit = value / 3600, "Wh"
    size, prefix = next((pair for pair in _PREFIXES if abs(value) >= pair[0]), (1, ""))
    return f"{value / size:.4g} {prefix}{unit}"
