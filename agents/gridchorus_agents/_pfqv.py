"""Law `pfqv`: P-ω and Q-V droop with pinned consensus on frequency and voltage (the paper's case 4)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gridchorus_agents._basis import Basis
from gridchorus_agents._consensus import (
    LastHeard,
    Secondary,
    all_started,
    black_start,
    delayed,
    frequency_disagreement,
    ramp,
    unpinned,
)
from gridchorus_agents._droop import DroopSettings, OverDroop
from gridchorus_agents._law import Site
from gridchorus_wire.messages import Measurement, Message, Setpoints, Values

_AHEAD = 0.05
"""A device that holds this much more than the ramp, over nominal voltage, is taken to be up."""


@dataclass(frozen=True, kw_only=True)
class PfqvSettings(DroopSettings):
    frequency: Secondary
    voltage: Secondary


class Pfqv(OverDroop):
    Settings = PfqvSettings
    settings: PfqvSettings
    fields = ("omega", "droop", "v")

    def __init__(self, settings: PfqvSettings, site: Site, first: Measurement) -> None:
        settings, self.origin = black_start(settings, first, "voltage")
        super().__init__(settings, site, first)
        self.heard, self.ramps = LastHeard(), True
        self.omega_set = first.held.omega
        # A device that has synchronised to a voltage ahead of the ramp would overshoot by the ramp's rest.
        if first.held.v - self._ramped(first) > _AHEAD * site.voltage and first.v:
            self.ramps = False
        # A held V* of zero is a dead inverter, which has nothing to take over.
        self.v_shift = first.held.v - self._ramped(first) if first.held.v else 0.0

    def retune(self, settings: PfqvSettings) -> None:
        self.settings = delayed(settings, self.origin, "voltage")

    def tell(self, now: Measurement) -> Values:
        return {"omega": now.omega, "droop": -self.settings.p_droop * now.p, "v": now.v}

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Setpoints:
        site, frequency, voltage = self.site, self.settings.frequency, self.settings.voltage
        heard = self.heard.hear(inbox)
        if site.reached(frequency.start, now):
            disagreement = frequency_disagreement(now.omega, -self.settings.p_droop * now.p, heard)
            self.omega_set += site.period * frequency.rate(now.omega - site.omega, disagreement)
        if site.reached(voltage.start, now):
            disagreement = sum([now.v - message.values["v"] for message in heard])
            self.v_shift += site.period * voltage.rate(now.v - site.voltage, disagreement)
        return Setpoints(omega=self.omega_set, v=self._ramped(now) + self.v_shift)

    def _ramped(self, now: Measurement) -> float:
        return self.site.voltage * ramp(now.time - self.origin, self.settings.ramp * self.ramps)

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        secondary = {"coupling": basis.rate(4), "pinning": 0.25}
        return super().defaults(basis) | {"frequency": secondary, "voltage": {"start": 2.0, **secondary}}

    @classmethod
    def aims(cls, settings: PfqvSettings) -> tuple[str, ...]:
        return "frequency", "voltage", "p_sharing"

    @classmethod
    def problems(cls, group: Mapping[str, PfqvSettings], period: float) -> Iterable[tuple[str, str, str]]:
        yield from unpinned({name: settings.frequency for name, settings in group.items()}, "frequency")
        yield from unpinned({name: settings.voltage for name, settings in group.items()}, "voltage")

    @classmethod
    def milestones(cls, settings: PfqvSettings) -> Iterable[float]:
        return settings.frequency.start, settings.voltage.start

    @classmethod
    def started(cls, settings: PfqvSettings) -> PfqvSettings:
        return all_started(settings, "frequency", "voltage")
