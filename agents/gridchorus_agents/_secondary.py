"""The base of the library's laws: droop, the ramp from a dead grid, and neighbours that fall silent."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from gridchorus_agents._basis import Basis
from gridchorus_agents._consensus import RecentlyHeard, all_started, ramp
from gridchorus_agents._droop import DroopSettings, OverDroop
from gridchorus_agents._law import Site
from gridchorus_wire.graphs import hops, parts
from gridchorus_wire.messages import Measurement, Message, Setpoints, Values
from gridchorus_wire.units import Period

_RISEN = 0.8
"""An inverter that holds less than this part of nominal voltage is taken to be on its ramp."""


@dataclass(frozen=True, kw_only=True)
class SecondarySettings(DroopSettings):
    silence: Period
    """A neighbour from which nothing new has come for this long no longer counts."""


class SecondaryLaw(OverDroop):
    """Secondary control over P-ω and Q-V droop. A subclass defines `tell` and `correct`."""

    Settings: ClassVar[type[Any]] = SecondarySettings
    settings: SecondarySettings

    def __init__(self, settings: SecondarySettings, site: Site, first: Measurement) -> None:
        super().__init__(settings, site, first)
        self._heard = RecentlyHeard()
        held, risen = first.held, first.held.v / site.voltage
        self._ramp_began = first.time - risen * settings.ramp if risen < _RISEN else None
        v = held.v - site.voltage if self._ramp_began is None else 0.0
        self.resume(Setpoints(omega=held.omega - site.omega, v=v, p=held.p, q=held.q), first)

    def resume(self, held: Setpoints, first: Measurement) -> None:
        """Sets the law's states from the corrections that the device holds, which are zero on a dead grid."""
        self.Omega = held.omega

    @abstractmethod
    def correct(self, now: Measurement, neighbours: Sequence[Values]) -> Setpoints:
        """Advances the states by a tick, and returns what is added to nominal ω and V, with P* and Q*.

        `neighbours` has the newest values of each neighbour that has not fallen silent.
        """

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Setpoints:
        site = self.site
        neighbours = self._heard.hear(inbox, now.tick, self.settings.silence / site.period)
        if (risen := self._risen(now)) < 1:
            return Setpoints(omega=site.omega, v=site.voltage * risen)
        added = self.correct(now, neighbours)
        return Setpoints(omega=site.omega + added.omega, v=site.voltage + added.v, p=added.p, q=added.q)

    def _risen(self, now: Measurement) -> float:
        """Returns the part of its ramp that the voltage has made, which is 1 once the ramp is over."""
        return 1.0 if self._ramp_began is None else ramp(now.time - self._ramp_began, self.settings.ramp)

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        return super().defaults(basis) | {"silence": max(1.0, 10 * basis.longest_period)}

    @classmethod
    def cautions(cls, group: Mapping[str, Any], hears: Mapping[str, Collection[str]]) -> Iterable[str]:
        edges = [(sender, name) for name, senders in hears.items() for sender in senders]
        one_way = any(name not in hears[sender] for sender, name in edges)
        for part in parts(hears, edges) if cls.fields and one_way else ():
            if not any(len(hops([name], edges, directed=True)) == len(part) for name in part):
                yield "no agent reaches all others along the one-way links, so they cannot come to agree"

    @classmethod
    def started(cls, settings: SecondarySettings) -> SecondarySettings:
        return all_started(settings)
