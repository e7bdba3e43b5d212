"""All that the plant is given for one run."""

from dataclasses import dataclass, field
from typing import Any

from gridchorus_plant.devices.inverter import Inverter
from gridchorus_plant.settings import Grid, Record
from gridchorus_plant.state import DeviceProfile, Key
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.communication import Communication
from gridchorus_wire.messages import Setpoints, Values
from gridchorus_wire.primary import Primary

Phasor = tuple[float, float]
"""A phasor is stored as its real and imaginary part."""


@dataclass(frozen=True, kw_only=True)
class AgentInterface:
    """What the plant is told of an agent."""

    device: Key | None = None
    clock: AgentClock | None = None
    records: tuple[str, ...] = ()
    """The agent reports these values for the trace."""
    fields: tuple[str, ...] = ()
    """The agent sends these fields, which live events are checked against."""
    settings: dict[str, Any] = field(default_factory=dict)
    """A live `set_control` may change these settings, to values of the same types."""
    noise: dict[str, float] = field(default_factory=dict)
    """Each of these readings has normal noise with this standard deviation."""


@dataclass(frozen=True, kw_only=True)
class Unit:
    """A CIG is an inverter with an agent of the same name."""

    inverter: Inverter
    primary: Primary
    records: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()
    noise: dict[str, float] = field(default_factory=dict)

    def agent(self, name: str) -> AgentInterface:
        return AgentInterface(
            device=("cigs", name),
            clock=self.inverter.clock,
            records=self.records,
            fields=self.fields,
            noise=self.noise,
        )


@dataclass(frozen=True, kw_only=True)
class InitialState:
    """What a run starts from, in place of a dead grid."""

    buses: dict[str, Phasor]
    states: dict[str, dict[str, dict[str, Phasor]]]
    """The states are given by section, device and name. Those left out are zero."""
    held: dict[str, Setpoints]
    """These are the setpoints of each agent whose device takes them and is on the grid."""
    commands: dict[str, Values] = field(default_factory=dict)
    """These are the commands of the other agents."""


@dataclass(frozen=True, kw_only=True)
class PlantConfig:
    grid: Grid
    units: dict[str, Unit]
    agents: dict[str, AgentInterface] = field(default_factory=dict)
    """These agents are not on a CIG."""
    period: float
    ticks: int
    timeout: float
    events: tuple[dict[str, Any], ...] = ()
    start: InitialState | None = None
    communication: Communication | None = None
    """The graph serves only to check live events. No message between agents passes the plant."""
    seed: int = 0
    profiles: tuple[DeviceProfile, ...] = ()
    record: Record | None = None
    notes: tuple[str, ...] = ()
    """The plant passes these notes on to the summary."""


@dataclass(frozen=True, kw_only=True)
class PlantJob:
    plant: PlantConfig
    folder: str
    """The run folder already holds scenario.yaml."""
