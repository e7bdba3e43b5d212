"""Every kind of event, and the entries of a run's log."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any, get_args, get_type_hints

import gridchorus_plant.agent_events
import gridchorus_plant.devices.inverter
import gridchorus_plant.devices.short_circuit
import gridchorus_plant.settings  # noqa: F401 (these define the kinds)
import gridchorus_wire.tamper  # noqa: F401
from gridchorus_wire.events import Event, event_from_data, event_kinds
from gridchorus_wire.units import Quantity, in_scale

EVENT_TYPES = event_kinds()
_PARTICIPANTS = {"links": "the link emulator", "broker": "the broker"}


def device_in(entry: Mapping[str, Any]) -> tuple[str, str]:
    """Returns the noun and the name of the device that an entry of the log says has acted by itself."""
    return next((key, name) for key, name in entry.items() if key not in ("at", "do", "reason", "angle_deg"))


def participant_in(entry: Mapping[str, Any]) -> str:
    """Returns the title of the participant whose outage or container fault an entry of the log tells of."""
    return f"agent {entry['agent']}" if "agent" in entry else _PARTICIPANTS[entry["participant"]]


def describe(entry: Mapping[str, Any]) -> str:
    """Puts one entry of the log into words: an event, or what befell a device or a participant."""
    if entry["do"] in ("fell_silent", "answered_again"):
        return f"{participant_in(entry)} {entry['do'].replace('_', ' ')}"
    if entry["do"] == "container_fault":
        return f"container of {participant_in(entry)}: {entry['fault']}"
    if entry["do"] == "tripped":
        return f"{device_in(entry)[1]} tripped on {entry['reason']}"
    if entry["do"] == "synchronised":
        return f"{device_in(entry)[1]} synchronised and connected"
    if entry["do"] == "close_waiting":
        return f"{device_in(entry)[1]} waits to close, as {entry['reason']}"
    if entry["do"] == "close_refused":
        return f"{device_in(entry)[1]} refused to close, as {entry['reason']}"
    event = event_from_data(entry)
    if entry.get("relay"):
        return f"{event.subject} told to close" + (f" by agent {entry['by']}" if "by" in entry else "")
    if "by" in entry:
        return f"{event.describe()} by agent {entry['by']}"
    return event.describe() + (f", for {event.for_:g} s" if event.for_ else "")


def check_ranges(event: Event) -> None:
    """Raises ValueError for a number that a scenario could not have given."""
    parts: list[Any] = [event]
    for part in parts:
        for name, hint in get_type_hints(type(part), include_extras=True).items():
            value, allowed = getattr(part, name), _quantity(hint)
            if is_dataclass(value):
                parts.append(value)
            elif allowed and value is not None:
                within = allowed.minimum <= value <= allowed.maximum and in_scale(value)
                if not within or (allowed.positive and not value):
                    raise ValueError(f"{name} cannot be {value}")


def _quantity(hint: Any) -> Quantity | None:
    return hint if isinstance(hint, Quantity) else next(filter(None, map(_quantity, get_args(hint))), None)
