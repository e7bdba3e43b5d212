"""setup.json: what metrics and reports need of the scenario, so that opening a run runs no law."""

from dataclasses import dataclass, field, replace
from typing import Any

from gridchorus._scenario.expectations import Expectation, Measure
from gridchorus._scenario.model import Spec
from gridchorus._scenario.profiles import Profile
from gridchorus_agents.registry import find_law
from gridchorus_plant.devices.battery import Battery
from gridchorus_plant.devices.firmware import Limits
from gridchorus_plant.settings import Grid
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.communication import Communication
from gridchorus_wire.events import event_to_data
from gridchorus_wire.series import Series


@dataclass(frozen=True, kw_only=True)
class CigSetup:
    bus: str
    rating: float
    limits: Limits
    law: str
    p_share: float
    q_share: float
    battery: Battery | None = None
    clock: AgentClock | None = None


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
    """As scheduled: for a run whose plant was killed before it could say what had happened."""
    measures: dict[str, Measure] = field(default_factory=dict)
    tables: tuple[str, ...] = ("trace", "links")
    """The CSV files that the run writes."""
    profiles: tuple[Profile, ...] = ()
    """Without their values."""


def setup_of(spec: Spec, portable: Spec) -> Setup:
    """`portable` is the same scenario with its files named as they are in the run folder."""
    cigs, milestones = {}, set[float]()
    for name, cig in spec.cigs.items():
        law, settings = find_law(cig.control.law), cig.control.settings
        p_share, q_share = law.shares(settings, cig.rating)
        milestones.update(map(float, law.milestones(settings)))
        title = portable.cigs[name].control.law
        cigs[name] = CigSetup(
            bus=cig.bus,
            rating=cig.rating,
            limits=cig.limits,
            law=title,
            p_share=float(p_share),
            q_share=float(q_share),
            battery=cig.battery,
            clock=cig.clock,
        )
    return Setup(
        name=spec.name,
        description=spec.description,
        duration=spec.duration,
        seed=spec.seed,
        grid=spec.grid,
        communication=spec.communication,
        cigs=cigs,
        milestones=tuple(sorted(milestones)) if spec.start == "dead" else (),
        expect=spec.expect,
        events=tuple(map(event_to_data, spec.events)),
        measures=spec.measures,
        tables=("trace", "links", "buses", *["waveforms"] * bool(spec.record)),
        profiles=tuple(replace(one, content=b"", series=Series((), ())) for one in portable.profiles),
    )
