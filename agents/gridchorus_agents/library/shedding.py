"""Law `shedding`: a load that disconnects itself, in its turn, when the frequency stays low.

It is staged under-frequency load shedding, as in IEEE C37.117, and needs no messages.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from gridchorus_agents import Law, Measurement, Message, Quantity, Site
from gridchorus_wire.messages import Values
from gridchorus_wire.units import Fraction, Seconds, first_tick


@dataclass(frozen=True, kw_only=True)
class SheddingSettings:
    priority: int = 1
    """Loads of priority 1 go first, then those of priority 2, and so on."""
    band: Annotated[float, Quantity("Hz", positive=True)] = 0.5
    spacing: Annotated[float, Quantity("Hz")] = 0.05
    """Priority 1 goes at `band` below nominal frequency, and each later one at `spacing` below the last."""
    delay: Seconds = 0.2
    """The frequency must stay that low for `priority` times this, so the order holds in a deep fall too."""
    keep: Fraction = 0.0
    """This part of the load stays."""
    block_below: Fraction = 0.5
    """Below this part of the nominal voltage, the measured frequency is not trusted."""


class Shedding(Law):
    Settings = SheddingSettings
    settings: SheddingSettings
    devices, needs = ("load",), ()

    def __init__(self, settings: SheddingSettings, site: Site, first: Measurement) -> None:
        super().__init__(settings, site, first)
        self.ticks_low = 0

    def tell(self, now: Measurement) -> Values:
        return {}

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Values:
        """Sheds the load for good, since a command that is left out holds."""
        s = self.settings
        self.ticks_low = self.ticks_low + 1 if self._low(now) else 0
        due = self.ticks_low > first_tick(s.priority * s.delay, self.site.period)
        return {"served": s.keep} if due else {}

    def _low(self, now: Measurement) -> bool:
        s, site = self.settings, self.site
        threshold = site.omega - math.tau * (s.band + (s.priority - 1) * s.spacing)
        return now.omega < threshold and now.v > s.block_below * site.voltage

    @classmethod
    def problems(cls, group: Mapping[str, SheddingSettings], period: float) -> Iterable[tuple[str, str, str]]:
        for name, settings in group.items():
            if settings.priority < 1:
                yield name, "priority", "priorities count from 1, which is shed first; give at least 1"
            if settings.band > 20:
                yield name, "band", "this is how far below nominal the frequency falls; give one like 0.5 Hz"

    @classmethod
    def cycle(cls, settings: SheddingSettings, period: float) -> int:
        return 1

    @classmethod
    def started(cls, settings: SheddingSettings) -> SheddingSettings:
        return settings

    def needs_run(self, now: Measurement, has_past: bool) -> str | None:
        if has_past:
            return f"whether {self.site.name} has shed its load depends on history"
        return f"{self.site.name} would shed its load" if self._low(now) else None
