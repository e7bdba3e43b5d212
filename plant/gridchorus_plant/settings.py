"""What a scenario says of the grid. SI units; voltages are line-to-line RMS."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import msgspec

import gridchorus_plant.devices.diesel
import gridchorus_plant.devices.source  # noqa: F401 (these register their sections)
from gridchorus_plant.devices.base import SECTIONS, Device, Hertz, Wiring
from gridchorus_plant.devices.generator import Generator
from gridchorus_plant.devices.line import Line
from gridchorus_plant.devices.load import Load
from gridchorus_plant.state import Key
from gridchorus_wire.units import DERIVED, Fraction, Period, Seconds, first_tick

DEFAULT_STEP = 250e-6
FINER = 50
"""The shortest automatic step is the default over this, so it meets every time that the default does."""
_FIELDS = ("lines", "loads", "generators")


def further_sections() -> dict[str, type[Device]]:
    """Returns the kinds of device that have no field of their own in `Grid`."""
    return {section: kind for section, kind in SECTIONS.items() if section not in _FIELDS}


@dataclass(frozen=True, kw_only=True)
class Bands:
    """The voltage and frequency may be this far from nominal. The bands act on verdicts, not on a run."""

    voltage: Fraction = 0.1
    frequency: Hertz = 0.5


@dataclass(frozen=True, kw_only=True)
class Grid(Wiring):
    lines: dict[str, Line] = field(default_factory=dict)
    loads: dict[str, Load] = field(default_factory=dict)
    generators: dict[str, Generator] = field(default_factory=dict)
    further: dict[str, dict[str, Any]] = field(default_factory=dict, metadata=DERIVED)
    """Devices of any other kind are here by section and name. A scenario writes them like the three above."""
    bands: Bands = Bands()
    rocof_window: Period = 0.5
    """The metric `rocof` takes the change of frequency over this time."""
    step: Period | Literal["auto"] = DEFAULT_STEP
    """No integration step is longer than this, and the step divides the period evenly. `auto` varies it."""

    def __post_init__(self) -> None:
        for section, named in self.further.items():  # JSON gives them as plain data
            if section not in SECTIONS:
                raise ValueError(f"this gridchorus has no {section}; upgrade it")
            for name, one in named.items():
                named[name] = msgspec.convert(one, SECTIONS[section]) if isinstance(one, dict) else one

    def devices(self) -> dict[str, dict[str, Device]]:
        own = {section: dict(getattr(self, section)) for section in _FIELDS}
        return own | {section: dict(self.further.get(section, {})) for section in further_sections()}

    def with_devices(self, devices: Mapping[str, Mapping[str, Any]]) -> Self:
        """Returns the grid with these devices, which are given as `devices` returns them."""
        own: dict[str, Any] = {section: dict(devices[section]) for section in _FIELDS}
        further = {section: dict(devices[section]) for section in further_sections() if devices.get(section)}
        return replace(self, further=further, **own)

    def with_agents_on(self, keys: Collection[Key], watched: Collection[Key] = ()) -> Self:
        """Returns the grid with `has_agent` true of just the devices in `keys`, and likewise `watched`."""
        devices = self.devices()
        for section, named in devices.items():
            for name, one in named.items():
                has_agent, is_watched = (section, name) in keys, (section, name) in watched
                if (one.has_agent, one.watched) != (has_agent, is_watched):
                    named[name] = replace(one, has_agent=has_agent, watched=is_watched)
        return self.with_devices(devices)

    def steps_in(self, period: float) -> int:
        """Returns how many steps make a period: of the fixed step, or of the shortest automatic one."""
        if self.step == "auto":
            return FINER * max(first_tick(period, DEFAULT_STEP), 1)
        return max(first_tick(period, self.step), 1)

    def shortest_step(self, period: float) -> float:
        """Returns the fixed step that is really used with this period, or the shortest automatic one."""
        return period / self.steps_in(period)


@dataclass(frozen=True, kw_only=True)
class Record:
    """A window in which waveforms are recorded between ticks."""

    every: Period
    from_: Seconds = 0.0
    to: Seconds | None = None
    """If this is left out, the window lasts to the end of the run."""
