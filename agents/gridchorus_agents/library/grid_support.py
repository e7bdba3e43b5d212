"""Law `grid_support`: the Volt-VAR and frequency-watt curves of a generator such as PV.

The defaults are those of IEEE 1547-2018 for category B, as EPRI's OpenDER has them. It needs no messages.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

from gridchorus_agents import Law, Measurement, Message, Quantity, Site
from gridchorus_wire.messages import Values
from gridchorus_wire.units import Fraction, Period, PerUnit


@dataclass(frozen=True, kw_only=True)
class CurvePoint:
    """At the voltage `v`, over nominal, the generator injects the reactive power `q`, over its rating."""

    v: PerUnit
    q: Annotated[float, Quantity("%", minimum=-1.0, maximum=1.0)]


_CATEGORY_B = (
    CurvePoint(v=0.92, q=0.44),
    CurvePoint(v=0.98, q=0.0),
    CurvePoint(v=1.02, q=0.0),
    CurvePoint(v=1.08, q=-0.44),
)


@dataclass(frozen=True, kw_only=True)
class GridSupportSettings:
    volt_var: tuple[CurvePoint, ...] = _CATEGORY_B
    """The curve is straight between these points and flat outside. With none, Q is left as it is."""
    droop: PerUnit = 0.05
    """Beyond the dead band, this change of frequency moves the active power by the whole rating."""
    dead_band: Annotated[float, Quantity("Hz")] = 0.036
    reserve: Fraction = 0.0
    """This part of the available power is held back, to be given when the frequency is low."""
    response: Period = 5.0
    """Both powers make 90 % of a change in this time."""


class GridSupport(Law):
    Settings = GridSupportSettings
    settings: GridSupportSettings
    devices, needs, records = ("generator",), (), ("curtailed",)

    def __init__(self, settings: GridSupportSettings, site: Site, first: Measurement) -> None:
        super().__init__(settings, site, first)
        self.q = min(max(first.q, -site.rating), site.rating)
        self.curtailed = 0.0
        """The frequency-watt curve takes away this many watts. It is negative at a low frequency."""

    def tell(self, now: Measurement) -> Values:
        return {}

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Values:
        s, site = self.settings, self.site
        lag = 1 - 0.1 ** (site.period / s.response)
        slip, band = now.omega - site.omega, math.tau * s.dead_band
        beyond = slip - min(max(slip, -band), band)
        self.curtailed += lag * (site.rating * beyond / (s.droop * site.omega) - self.curtailed)
        commands = {"p_max": max((1 - s.reserve) * now.readings["available"] - self.curtailed, 0.0)}
        if s.volt_var:
            # A dark bus asks for nothing, or the generator would come up with all its reactive power.
            wanted = site.rating * _on_curve(s.volt_var, now.v / site.voltage) * (now.v > site.voltage / 2)
            self.q += lag * (wanted - self.q)
            commands["q"] = self.q
        return commands

    @classmethod
    def problems(
        cls, group: Mapping[str, GridSupportSettings], period: float
    ) -> Iterable[tuple[str, str, str]]:
        for name, settings in group.items():
            if any(b.v <= a.v for a, b in pairwise(settings.volt_var)):
                yield name, "volt_var", "the voltages of the points must rise; sort them, and repeat none"

    @classmethod
    def cycle(cls, settings: GridSupportSettings, period: float) -> int:
        return 1

    @classmethod
    def started(cls, settings: GridSupportSettings) -> GridSupportSettings:
        return settings


def _on_curve(points: Sequence[CurvePoint], v: float) -> float:
    for a, b in pairwise(points):
        if v < b.v:
            return a.q + (b.q - a.q) * max(v - a.v, 0.0) / (b.v - a.v)
    return points[-1].q
