"""A checked scenario: the participants' own settings, composed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any, Literal, Self

from gridchorus._scenario.columns import devices_with
from gridchorus._scenario.expectations import Expectation, Measure
from gridchorus._scenario.profiles import Profile
from gridchorus._scenario.stress import Stress
from gridchorus_agents import Law
from gridchorus_agents.external.settings import ExternalSettings
from gridchorus_agents.registry import EXTERNAL, find_law
from gridchorus_plant.devices.inverter import Inverter
from gridchorus_plant.settings import Grid, Record
from gridchorus_plant.state import DeviceProfile, Key, State
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.communication import Communication, LinkProfile
from gridchorus_wire.cost import Cost
from gridchorus_wire.events import Event
from gridchorus_wire.primary import Primary
from gridchorus_wire.timeline import InForce, Timeline
from gridchorus_wire.units import DERIVED, Gain, Period, first_tick


@dataclass(frozen=True)
class Control:
    """A law and its settings. In a file they are one mapping: `{law: paper, droop: ...}`."""

    law: str
    """The law is a shipped name, an entry point, `module:Class`, or `/absolute/file.py:Class`."""
    settings: Any
    """The settings are an instance of the law's `Settings`."""

    @property
    def declared(self) -> type[Law] | ExternalSettings:
        """Returns what has the controller's `fields`, `needs`, `records` and `two_way`."""
        declared: type[Law] | ExternalSettings = self.settings if self.law in EXTERNAL else find_law(self.law)
        return declared

    @property
    def primary(self) -> Primary | None:
        """Returns the primary control that the law asks for, if it asks for any."""
        law = find_law(self.law)
        if self.law in EXTERNAL and not self.settings.primary:
            return None
        try:
            return law.primary(self.settings)
        except NotImplementedError:
            return None


@dataclass(frozen=True, kw_only=True)
class Cig(Inverter):
    """A CIG is short for an inverter and an agent of the same name."""

    control: Control
    cost: Cost | None = None
    noise: dict[str, Gain] = field(default_factory=dict)
    """Each of these readings has normal noise with this standard deviation, in SI units."""


@dataclass(frozen=True, kw_only=True)
class Agent:
    """A participant on the graph. A file names its device, if it has one, by the device's noun."""

    device: Key | None = field(default=None, metadata=DERIVED)
    control: Control
    clock: AgentClock | None = None
    noise: dict[str, Gain] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Spec:
    """Everything that decides a run's trace, with `extends` and `cig_defaults` resolved."""

    format: Literal[1]
    name: str
    """If the name is left out, it is the file's, without the ending. It is not inherited."""
    description: str = ""
    """The description is free text, and is not inherited."""
    duration: Period
    seed: int = 0
    start: Literal["dead", "steady"] = "dead"
    """A run starts from a dead grid, or from the operating point at time 0."""
    timeout: Period = 8.0
    """A run on the virtual clock waits this long, in real time, for a silent participant."""
    grid: Grid
    cigs: dict[str, Cig] = field(default_factory=dict)
    agents: dict[str, Agent] = field(default_factory=dict)
    """These agents are not on a CIG."""
    communication: Communication
    profiles: tuple[Profile, ...] = ()
    record: Record | None = None
    events: tuple[Event, ...] = ()
    measures: dict[str, Measure] = field(default_factory=dict)
    expect: tuple[Expectation, ...] = ()
    stress: Stress | None = None

    def __post_init__(self) -> None:
        # A line or a load is metered for its agent, or for a measure or an expectation on its columns.
        columns = {one.column for one in self.measures.values() if one.column}
        columns |= {one.column for one in self.expect if one.column}
        if self.agents or columns:
            keys = {agent.device for agent in self.agents.values() if agent.device}
            watched = devices_with(self.grid, columns) if columns else set()
            object.__setattr__(self, "grid", self.grid.with_agents_on(keys, watched))

    @cached_property
    def all_agents(self) -> dict[str, Cig | Agent]:
        """Returns every agent, those on CIGs first. Each has a `control` and a `clock`."""
        return {**self.cigs, **self.agents}

    def path_of(self, agent: str) -> tuple[str, str]:
        """Returns the keys under which a scenario has an agent."""
        return "agents" if agent in self.agents else "cigs", agent

    def laws(self) -> dict[str, type[Law]]:
        """Returns the laws that the agents use, by the names that the scenario gives them."""
        return {
            law: find_law(law) for law in dict.fromkeys(one.control.law for one in self.all_agents.values())
        }

    def fields_of(self, agent: str) -> tuple[str, ...]:
        """Returns the fields that an agent sends."""
        return self.all_agents[agent].control.declared.fields

    def with_controls(self, changed: Callable[[str, Control], Control]) -> Self:
        """Returns the scenario with each agent's control replaced by `changed(name, control)`."""
        return replace(
            self,
            cigs={name: replace(one, control=changed(name, one.control)) for name, one in self.cigs.items()},
            agents={
                name: replace(one, control=changed(name, one.control)) for name, one in self.agents.items()
            },
        )

    @property
    def formers_rating(self) -> float:
        """Returns the total rating of the devices that form the grid, as far as they have one."""
        others = (one for named in self.grid.devices().values() for one in named.values() if one.forms_grid)
        return sum(cig.rating for cig in self.cigs.values()) + sum(one.rated_power or 0 for one in others)

    @property
    def ticks(self) -> int:
        return first_tick(self.duration, self.communication.period)

    @property
    def link_profiles(self) -> tuple[LinkProfile, ...]:
        return tuple(
            profile.on_links() for profile in self.profiles if type(profile) is Profile and not profile.device
        )

    @property
    def device_profiles(self) -> tuple[DeviceProfile, ...]:
        return tuple(
            DeviceProfile(*one.device, one.key, one.series)
            for one in self.profiles
            if type(one) is Profile and one.device
        )

    def too_late(self, event: Event) -> bool:
        period = self.communication.period
        steps = self.grid.steps_in(period) if event.between_ticks else 1
        return first_tick(event.at, period / steps) >= self.ticks * steps

    def cost_of(self, agent: str) -> Cost | None:
        """Returns the cost of an agent's device, if it has one."""
        one = self.all_agents[agent]
        device = (
            one if isinstance(one, Cig) else one.device and self.grid.devices()[one.device[0]][one.device[1]]
        )
        return getattr(device, "cost", None)

    def period_of(self, agent: str) -> float:
        """Returns the time between the ticks of an agent."""
        clock = self.all_agents[agent].clock
        return self.communication.period * clock.every if clock else self.communication.period

    def initial_state(self) -> State:
        return State(
            self.grid,
            self.cigs,
            self.communication,
            self.fields_of,
            self.link_profiles,
            self.device_profiles,
            {name: agent.device for name, agent in self.agents.items()},
        )

    def power_at_first(self) -> tuple[complex, float]:
        """Returns what the loads draw at nominal voltage and the generators deliver at time 0."""
        grid = self.grid
        devices: Any = self.initial_state().devices_at(0)
        impedances = (
            load.impedance(grid.voltage, grid.omega) for load in devices["loads"].values() if load.on
        )
        drawn = sum((grid.voltage**2 / z.conjugate() for z in impedances if z), 0j)
        return drawn, sum(one.p for one in devices["generators"].values() if one.on)

    def history(self) -> Iterator[tuple[int, list[Event], State]]:
        """Yields each tick at which events act, with those events, and the state that they leave.

        That state is changed by the next ones. `State.at` gives a copy, with the values of the profiles.
        """
        in_force = InForce(self.initial_state())
        due = Timeline(self.events, self.communication.period).due(self.ticks - 1)
        for tick, together in groupby(due, itemgetter(0)):
            events = [event for _, _, event in together]
            for event in events:
                in_force.apply(event)
            yield tick, events, in_force.state
