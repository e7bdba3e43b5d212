"""Law `droop`: P-ω and Q-V droop alone, with no secondary control and no messages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from gridchorus_agents._basis import Basis
from gridchorus_agents._consensus import all_started
from gridchorus_agents._law import Law, Site
from gridchorus_wire.messages import Measurement, Message, Setpoints, Values
from gridchorus_wire.primary import Primary
from gridchorus_wire.units import Quantity, Seconds

P_DROOP = 0.0025
"""By default, the frequency falls by this part of nominal at rated power."""


@dataclass(frozen=True, kw_only=True)
class DroopSettings:
    ramp: Seconds = 0.0
    """The voltage reference rises linearly from zero over this time."""
    p_droop: Annotated[float, Quantity("rad/s/W", positive=True)]  # m_p
    q_droop: Annotated[float, Quantity("V/var", positive=True)]  # n_q
    power_filter: Annotated[float, Quantity("rad/s", positive=True)]


class OverDroop(Law):
    """A law whose inverter runs P-ω and Q-V droop."""

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        return {"ramp": 1.0, "p_droop": f"{P_DROOP} pu", "q_droop": "3 %", "power_filter": 31.41}

    @classmethod
    def primary(cls, settings: DroopSettings) -> Primary:
        return Primary.p_omega(
            droop=settings.p_droop, voltage_droop=settings.q_droop, cutoff=settings.power_filter
        )

    @classmethod
    def shares(cls, settings: DroopSettings, rating: float) -> tuple[float, float]:
        return 1 / settings.p_droop, 1 / settings.q_droop

    @classmethod
    def cycle(cls, settings: DroopSettings, period: float) -> int:
        return 1


class Droop(OverDroop):
    Settings = DroopSettings
    settings: DroopSettings

    def __init__(self, settings: DroopSettings, site: Site, first: Measurement) -> None:
        super().__init__(settings, site, first)
        # An inverter that is up already, or part of the way, goes on from there.
        risen = first.held.v / site.voltage
        self.ticks_up = round(risen * settings.ramp / site.period) - self._tick_of(first)

    def tell(self, now: Measurement) -> Values:
        return {}

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Setpoints:
        site, ramp = self.site, self.settings.ramp
        risen = min((self._tick_of(now) + self.ticks_up) * site.period / ramp, 1.0) if ramp else 1.0
        return Setpoints(omega=site.omega, v=site.voltage * risen)

    def _tick_of(self, now: Measurement) -> int:
        """Counts the tick from the time, which analysis holds still while it plays ticks."""
        return int(now.time / self.site.period + 1e-3)

    @classmethod
    def aims(cls, settings: DroopSettings) -> tuple[str, ...]:
        return ("p_sharing",)

    @classmethod
    def started(cls, settings: DroopSettings) -> DroopSettings:
        return all_started(settings)
