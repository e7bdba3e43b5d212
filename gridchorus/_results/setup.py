"""setup.json: what metrics and reports need of the scenario, so that opening a run runs no law."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from gridchorus._scenario.expectations import Expectation, Measure
from gridchorus._scenario.model import Cig, Spec
from gridchorus._scenario.profiles import Profile
from gridchorus_plant.devices.battery import Battery
from gridchorus_plant.devices.firmware import Limits
from gridchorus_plant.settings import Grid
from gridchorus_plant.state import Key
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.communication import Communication
from gridchorus_wire.cost import Cost
from gridchorus_wire.events import event_to_data
from gridchorus_wire.series import Series


@dataclass(frozen=True, kw_only=True)
class AgentSetup:
    law: str
    clock: AgentClock | None = None
    device: Key | None = None
    p_share: float | None = None
    q_share: float | None = None
    """The law intends these weights in the sharing of P and Q, if its device forms the grid and is rated."""


@dataclass(frozen=True, kw_only=True)
class CigSetup(AgentSetup):
    bus: str
    rating: float
    limits: Limits
    battery: Battery | None = None
    cost: Cost | None = None


class Former(NamedTuple):
    """A device that forms the grid. A stiff source has NaN for its rating and its weights."""

    rating: float
    p_share: float
    q_share: float
    agent: str | None
    cost: Cost | None


@dataclass(frozen=True, kw_only=True)
class Setup:
    name: str
    description: str
    duration: float
    seed: int
    grid: Grid
    communication: Communication
    cigs: dict[str, CigSetup]
    milestones: tuple[float, ...]
    expect: tuple[Expectation, ...]
    events: tuple[dict[str, Any], ...]
    """The scheduled events serve a run whose plant was killed before it could say what had happened."""
    measures: dict[str, Measure] = field(default_factory=dict)
    tables: tuple[str, ...] = ("trace", "links")
    """The run writes these CSV files."""
    profiles: tuple[Profile, ...] = ()
    """The profiles are kept without their values."""
    agents: dict[str, AgentSetup] = field(default_factory=dict)
    """These agents are not on a CIG."""

    @property
    def all_agents(self) -> dict[str, AgentSetup]:
        return {**self.cigs, **self.agents}

    @cached_property
    def formers(self) -> dict[str, Former]:
        """Returns the devices that form the grid, the CIGs first."""
        ratings = _ratings(self.cigs, self.grid)
        on_device = {agent.device: name for name, agent in self.agents.items()}
        agents, devices, found = self.all_agents, self.grid.devices(), {}
        for (section, name), rating in ratings.items():
            agent = name if section == "cigs" else on_device.get((section, name))
            p, q = (agents[agent].p_share, agents[agent].q_share) if agent else (None, None)
            cost = getattr(self.cigs[name] if section == "cigs" else devices[section][name], "cost", None)
            found[name] = Former(rating, rating if p is None else p, rating if q is None else q, agent, cost)
        return found

    def bus_of(self, agent: str) -> str | None:
        """Returns the bus of an agent's device, or None if it has no device."""
        if agent in self.cigs:
            return self.cigs[agent].bus
        key = self.agents[agent].device
        return self.grid.devices()[key[0]][key[1]].bus_name if key else None


def _ratings(cigs: Mapping[str, CigSetup | Cig], grid: Grid) -> dict[Key, float]:
    """Returns the rating of each device that forms the grid, or NaN if it has none."""
    found = {("cigs", name): cig.rating for name, cig in cigs.items()}
    for section, named in grid.devices().items():
        found |= {
            (section, name): one.rated_power or math.nan for name, one in named.items() if one.forms_grid
        }
    return found


def setup_of(spec: Spec, portable: Spec) -> Setup:
    """Returns the setup of a scenario. In `portable` its files are named as they are in the run folder."""
    cigs, agents, milestones = {}, {}, set[float]()
    ratings, laws = _ratings(spec.cigs, spec.grid), spec.laws()
    for name, one in spec.all_agents.items():
        law, settings = laws[one.control.law], one.control.settings
        milestones.update(map(float, law.milestones(settings)))
        device = ("cigs", name) if isinstance(one, Cig) else one.device
        own: dict[str, Any] = {"law": portable.all_agents[name].control.law, "clock": one.clock}
        if device and (rating := ratings.get(device, math.nan)) > 0:
            own["p_share"], own["q_share"] = map(float, law.shares(settings, rating))
        if isinstance(one, Cig):
            cigs[name] = CigSetup(
                bus=one.bus, rating=one.rating, limits=one.limits, battery=one.battery, cost=one.cost, **own
            )
        else:
            agents[name] = AgentSetup(device=device, **own)
    return Setup(
        name=spec.name,
        description=spec.description,
        duration=spec.duration,
        seed=spec.seed,
        grid=spec.grid,
        communication=spec.communication,
        cigs=cigs,
        agents=agents,
        milestones=tuple(sorted(milestones)) if spec.start == "dead" else (),
        expect=spec.expect,
        events=tuple(map(event_to_data, spec.events)),
        measures=spec.measures,
        tables=("trace", "links", "buses", *["waveforms"] * bool(spec.record)),
        profiles=tuple(replace(one, content=b"", series=Series((), ())) for one in portable.profiles),
    )
