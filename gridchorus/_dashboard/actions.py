"""What a page may ask for, given the state of the run: the choices, and the check of an action."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gridchorus._errors import InputError
from gridchorus._scenario import Spec, check_event
from gridchorus_plant.devices.load import SetLoad
from gridchorus_plant.state import State
from gridchorus_wire.communication import OneWay
from gridchorus_wire.events import event_to_data
from gridchorus_wire.lies import replayed
from gridchorus_wire.tamper import StopTamper


def checked(spec: Spec, state: State, time: float, action: Mapping[str, Any]) -> dict[str, Any]:
    """Returns an action as an event for the plant. Raises InputError."""
    state = state.at(time)
    present = _beginning_with(spec, state)
    event = check_event(present, {**action, "at": time})
    if isinstance(event, SetLoad):
        # Complete, so that the event means the same whatever happens before it lands.
        load = event.device(state).resized(event, spec.grid)
        event = replace(event, r=load.r, x=load.x, l=None, p=None, q=None)
    for field, seconds in replayed([event]).items():
        if seconds > replayed(spec.events).get(field, 0):
            remedy = "give its scenario an event that replays as much"
            raise InputError(f"the run does not remember {seconds:g} s of {field}; {remedy}")
    return event_to_data(event)


def _beginning_with(spec: Spec, state: State) -> Spec:
    """Returns the scenario with the grid and links of `state`, and no events but the lies in force."""
    links = tuple(OneWay(from_=sender, to=receiver) for sender, receiver in state.graph.links)
    return replace(
        spec,
        grid=spec.grid.with_devices(state.devices),
        communication=replace(spec.communication, links=links),
        events=tuple(replace(lie, for_=None) for lie in state.graph.lies),
        profiles=(),
    )


def choices(state: State, time: float) -> dict[str, Any]:
    """Returns what the page's controls start from."""
    grid, devices = state.grid, dict[str, Any](state.devices_at(time))
    loads = []
    for name, load in devices["loads"].items():
        size = load.impedance(grid.voltage, grid.omega)
        drawn = grid.voltage**2 / size.conjugate() if size else 0j
        loads.append({"name": name, "p": drawn.real, "q": drawn.imag, "on": load.on})
    lies = []
    for lie in state.graph.lies:
        stop = StopTamper(
            at=0, do="stop_tamper", sender=lie.sender, link=lie.link, sensor=lie.sensor, field=lie.field
        )
        lies.append({"text": lie.describe(), "stop": event_to_data(stop)})
    return {
        "loads": loads,
        "generators": [{"name": k, "p": v.p, "q": v.q, "on": v.on} for k, v in devices["generators"].items()],
        "diesels": [{"name": k, "p": v.p, "q": v.q, "on": v.on} for k, v in devices["diesels"].items()],
        "sources": [
            {
                "name": k,
                "voltage": v.parameters(grid)["v_set"],
                "frequency": v.fixed_frequency(grid),
                "on": v.on,
            }
            for k, v in devices["sources"].items()
        ],
        "lies": lies,
        "parted": bool(state.graph.partitions),
    }


def falsifiable(state: State) -> dict[str, dict[str, list[str]]]:
    """Returns for each agent the fields that it sends, and those that its sensors read."""
    return {
        name: {"sender": [*state.fields(name)], "sensor": [*state.sensors(name)]} for name in state.agents
    }
