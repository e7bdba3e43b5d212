"""Hands the entries of a run's log back to the events that they came from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from gridchorus._results.setup import Setup
from gridchorus_plant.devices.inverter import Converter
from gridchorus_plant.events import EVENT_TYPES, device_in
from gridchorus_plant.state import DeviceProfile, State
from gridchorus_wire.events import End, Event, event_from_data, event_to_data
from gridchorus_wire.timeline import InForce

Entry = Mapping[str, Any]


def initial_state(setup: Setup) -> State:
    """Returns the state at the start. Profiles have no values, and only the trace says which CIGs are on."""
    on_links = [one.on_links() for one in setup.profiles if not one.device]
    played = tuple(DeviceProfile(*one.device, one.key, one.series) for one in setup.profiles if one.device)
    agents = {name: agent.device for name, agent in setup.agents.items()}
    state = State(
        setup.grid, cast(Any, setup.cigs), setup.communication, lambda _: (), on_links, played, agents
    )
    state.connected = dict.fromkeys(setup.cigs, True)
    return state


def scheduled(entry: Entry) -> bool:
    """Returns whether an entry is an event or the end of one, and not what a device or an agent did."""
    return (entry["do"] in EVENT_TYPES or entry["do"] == "end") and "by" not in entry


class Replay:
    def __init__(self, state: State) -> None:
        self._in_force = InForce(state)
        self._lasting: list[Event] = []
        self._waiting: set[tuple[str, str]] = set()
        """These devices, by noun and name, have been told to close, and their relays keep them open."""
        self._switch_off = {Converter.noun: Converter.switch_off}
        for named in state.devices.values():
            self._switch_off |= {device.noun: device.switch_off for device in named.values()}

    @property
    def state(self) -> State:
        if not self._waiting:
            return self._in_force.state
        state = self._in_force.state.copy()
        for noun, name in self._waiting:
            event_from_data({"at": 0, "do": self._switch_off[noun], noun: name}).apply(state)
        return state

    def apply(self, entry: Entry) -> None:
        if entry["do"] == "close_waiting":
            self._waiting.add(device_in(entry))
        elif entry["do"] in ("synchronised", "close_refused"):
            self._waiting.discard(device_in(entry))
        if entry["do"] in ("tripped", "close_refused"):
            noun, name = device_in(entry)
            entry = {"at": entry["at"], "do": self._switch_off[noun], noun: name}
        if not (scheduled(entry) or "by" in entry):
            return
        event = event_from_data(entry)
        if isinstance(event, End):
            # An end names its event by the time asked for, but the log has the time at which it acted.
            ended = event.ended
            begun = next((one for one in self._lasting if replace(one, at=ended.at) == ended), None)
            if begun is None:  # a log with a gap lacks its beginning, so there is nothing to undo
                return
            self._lasting.remove(begun)
            event = replace(event, event=event_to_data(begun))
        elif event.for_:
            self._lasting.append(event)
        self._in_force.apply(event)
