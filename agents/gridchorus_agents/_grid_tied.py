"""Law `grid_tied`: droop with a consensus that shares P and Q, steered by a breaker's law `transition`.

With no word from the breaker, the CIGs fall back to droop around the setpoints that they hold. A voltage that
was low when they started then stays low.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from gridchorus_agents._consensus import LastHeard, all_started, black_start, ramp
from gridchorus_agents._droop import DroopSettings, OverDroop
from gridchorus_agents._law import Site
from gridchorus_agents._transition import FIELDS
from gridchorus_wire.messages import Measurement, Message, Setpoints, Values
from gridchorus_wire.units import Gain, Period


@dataclass(frozen=True, kw_only=True)
class GridTiedSettings(DroopSettings):
    coupling: Gain = 4.0  # c, 1/s
    voltage_coupling: Gain = 6.0  # 1/s
    silence: Period = 0.5
    """A neighbour from which nothing new has come for this long no longer counts."""


class GridTied(OverDroop):
    """It integrates no error of its own, so it cannot wind up against a main grid that is off nominal."""

    Settings = GridTiedSettings
    settings: GridTiedSettings
    fields, records = FIELDS, ("Omega", "v_shift")

    def __init__(self, settings: GridTiedSettings, site: Site, first: Measurement) -> None:
        settings, self.origin = black_start(settings, first)
        super().__init__(settings, site, first)
        self.heard = LastHeard()
        self.silent_ticks: dict[str, int] = {}
        self.Omega = first.held.omega - site.omega
        # An inverter that is up already goes on from there, with no ramp.
        self.ramps = not first.held.v
        self.v_shift = 0.0 if self.ramps else first.held.v - site.voltage

    def retune(self, settings: GridTiedSettings) -> None:
        self.settings = settings

    def tell(self, now: Measurement) -> Values:
        return {"Omega": self.Omega, "q_droop": self.settings.q_droop * now.q}

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Setpoints:
        settings, site, own = self.settings, self.site, self.tell(now)
        risen = ramp(now.time - self.origin, settings.ramp) if self.ramps else 1.0
        omega_rate = v_rate = 0.0
        for other in self._neighbours(inbox):
            if "omega_rate" in other:
                omega_rate += other["omega_rate"]
                v_rate += other["v_rate"]
            else:
                omega_rate -= settings.coupling * (own["Omega"] - other["Omega"])
                v_rate -= settings.voltage_coupling * (own["q_droop"] - other["q_droop"])
        if risen == 1:
            self.Omega += site.period * omega_rate
            self.v_shift += site.period * v_rate
        return Setpoints(omega=site.omega + self.Omega, v=site.voltage * risen + self.v_shift)

    def _neighbours(self, inbox: Sequence[Message]) -> list[Values]:
        """Returns the newest values of each neighbour that has not fallen silent."""
        self.heard.hear(inbox)
        silent = {name: ticks + 1 for name, ticks in self.silent_ticks.items()}
        silent |= {message.sender: 0 for message in inbox}
        longest = self.settings.silence / self.site.period
        self.silent_ticks = {name: ticks for name, ticks in silent.items() if ticks <= longest}
        return [one.values for name, one in self.heard.messages.items() if name in self.silent_ticks]

    @classmethod
    def started(cls, settings: GridTiedSettings) -> GridTiedSettings:
        return all_started(settings)
