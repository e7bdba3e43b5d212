"""The one state of grid and graph that events act on."""

from collections.abc import Callable, Collection, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

from gridchorus_plant.devices.base import Device, Signal, Wiring
from gridchorus_wire.communication import Communication, Graph, LinkProfile
from gridchorus_wire.events import Event
from gridchorus_wire.mistakes import Findings, check_name
from gridchorus_wire.series import Series

Key = tuple[str, str]
"""A device is known by its section, which is "cigs" or a key under `grid`, and its name."""


@dataclass(frozen=True)
class DeviceProfile:
    section: str
    name: str
    key: str
    series: Series


class _Cig(Protocol):
    @property
    def bus(self) -> str: ...

    @property
    def connected(self) -> bool: ...

    def readings(self) -> Mapping[str, Signal]: ...


class State:
    """What is in force, without any dynamics.

    Each part is made when it is first used, so a scenario with a mistake in one can be checked on the rest.
    """

    def __init__(
        self,
        grid: Wiring,
        cigs: Mapping[str, _Cig],
        communication: Communication,
        fields: Callable[[str], Collection[str]],
        profiles: Iterable[LinkProfile] = (),
        played: tuple[DeviceProfile, ...] = (),
        agents: Mapping[str, Key | None] = {},
    ) -> None:
        """`fields` gives those that an agent sends. `agents` has the device of each that is not on a CIG."""
        self.grid, self.cigs, self.communication, self.fields = grid, cigs, communication, fields
        self._profiles, self.played, self._other_agents = profiles, played, agents
        self.paused: frozenset[str] = frozenset()
        self.settings: Mapping[str, dict[str, Any]] = {}
        """These are the settings that `set_control` has changed, by agent. Events replace the mapping."""

    @cached_property
    def agents(self) -> dict[str, Key | None]:
        """Returns the device of every agent, those on CIGs first."""
        return {**{name: ("cigs", name) for name in self.cigs}, **self._other_agents}

    def sensors(self, agent: str) -> tuple[str, ...]:
        """Returns the names of the numbers that an agent measures."""
        if not (key := self.agents[agent]):
            return ()
        device = self.cigs[agent] if key[0] == "cigs" else self.devices[key[0]].get(key[1])
        return tuple(name for name in (device.readings() if device else ()) if name != "limited")

    def takes_part(self, agent: str) -> bool:
        """Says whether an agent plays its rounds. One on a grid former that is off does not."""
        return self.alive[agent] and agent not in self.paused and self.on_grid(agent)

    def on_grid(self, agent: str) -> bool:
        """Says whether an agent has no device, or one other than a grid former that is off."""
        if not (key := self.agents[agent]) or key[0] == "cigs":
            return self.connected.get(agent, True)
        device = self.devices[key[0]][key[1]]
        return device.in_service or not device.forms_grid

    @cached_property
    def devices(self) -> dict[str, dict[str, Device]]:
        return self.grid.devices()

    @cached_property
    def connected(self) -> dict[str, bool]:
        """Says of each CIG whether it is on the grid, or synchronising to it."""
        return {name: cig.connected for name, cig in self.cigs.items()}

    @cached_property
    def alive(self) -> dict[str, bool]:
        """Says of each agent whether its process exists."""
        return dict.fromkeys(self.agents, True)

    @cached_property
    def graph(self) -> Graph:
        return Graph.initial(self.agents, self.communication, self._profiles)

    @cached_property
    def buses(self) -> list[str]:
        ends = (
            bus for named in self.devices.values() for one in named.values() for bus in one.terminals.values()
        )
        return list(dict.fromkeys([*(cig.bus for cig in self.cigs.values()), *ends]))

    def devices_at(self, time: float) -> dict[str, dict[str, Device]]:
        """Returns the devices with the values that their profiles have at `time`."""
        devices = {section: dict(named) for section, named in self.devices.items()}
        for profile in self.played:
            named = devices[profile.section]
            named[profile.name] = named[profile.name].playing(profile.key, profile.series.at(time), self.grid)
        return devices

    def copy(self) -> Self:
        new = copy(self)
        new.devices = {section: dict(devices) for section, devices in self.devices.items()}
        new.connected, new.alive, new.graph = dict(self.connected), dict(self.alive), self.graph.copy()
        return new

    def at(self, time: float) -> Self:
        """Returns a copy in which whatever follows a profile has its value at `time`."""
        new = self.copy()
        new.devices = self.devices_at(time)
        new.graph.links = {edge: link.at(time) for edge, link in new.graph.links.items()}
        return new

    def __eq__(self, other: object) -> bool:
        parts = ("devices", "connected", "alive", "paused", "settings", "graph", "played")
        return all(getattr(self, part) == getattr(other, part, None) for part in parts)


class DeviceEvent(Event):
    """Acts on the device in `section` that its field `noun` names."""

    section: ClassVar[str]
    noun: ClassVar[str]

    @property
    def subject(self) -> str:
        return str(getattr(self, self.noun))

    def check(self, state: State) -> Findings:
        return check_name(self.noun, self.subject, state.devices[self.section], self.noun)

    def device(self, state: State) -> Any:
        return state.devices[self.section][self.subject]

    def override(self, state: State, *keys: str) -> None:
        """Stops the profiles of these settings."""
        ended = [(self.section, self.subject, key) for key in keys]
        state.played = tuple(one for one in state.played if (one.section, one.name, one.key) not in ended)

    def change(self, state: State, **settings: Any) -> None:
        state.devices[self.section][self.subject] = replace(self.device(state), **settings)


class SwitchDevice(DeviceEvent):
    """Sets a device's `on`. The event's `do` is the device's noun, followed by `_on` or `_off`."""

    def apply(self, state: State) -> None:
        self.change(state, on=self.do.endswith("_on"))

    def describe(self) -> str:
        return f"{self.subject} switched {self.do.rpartition('_')[2]}"
