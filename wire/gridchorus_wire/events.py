"""What can happen during a run. Events come from the scenario or the dashboard, and are passed on as data.

An event that asks for what already holds (cutting a cut link) changes nothing and is no error.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

import msgspec

from gridchorus_wire.units import Fraction, Henries, Ohms, Quantity, Seconds


@dataclass(frozen=True, kw_only=True)
class Burst:
    """Gilbert-Elliott loss: the link moves between a good and a bad state, once per message."""

    enter: Fraction
    """Chance of going from good to bad. 0 turns bursts off."""
    leave: Fraction = 1.0
    """Chance of going from bad to good: bursts last 1/leave messages on average."""
    loss: Fraction = 1.0
    """Chance of losing a message in the bad state."""


@dataclass(frozen=True, kw_only=True)
class FaultChange:
    """New faults for some links. What is left out stays as it is."""

    link: tuple[str, str] | None = None
    """The two CIGs; every link if left out."""
    one_way: bool = False
    """Only the direction from the first CIG to the second."""
    delay: Seconds | None = None
    jitter: Seconds | None = None
    loss: Fraction | None = None
    duplicate: Fraction | None = None
    burst: Burst | None = None


@dataclass(frozen=True, kw_only=True)
class LoadSize:
    """A series RL load: `r` with `x` or `l`, or else the `p` and `q` it draws at nominal voltage."""

    r: Ohms | None = None
    x: Ohms | None = None
    l: Henries | None = None
    p: Annotated[float, Quantity("W")] | None = None
    q: Annotated[float, Quantity("var")] | None = None

    def impedance(self, voltage: float, omega: float, old: complex = 0j) -> complex:
        """R + jX at nominal frequency. What is left out is kept from `old`; 0 if that leaves no load."""
        if self.p is None and self.q is None:
            x = self.x if self.l is None else self.l * omega
            return complex(old.real if self.r is None else self.r, old.imag if x is None else x)
        drawn = voltage**2 / old.conjugate() if old else 0j
        power = complex(drawn.real if self.p is None else self.p, drawn.imag if self.q is None else self.q)
        return voltage**2 / power.conjugate() if power else 0j


@dataclass(frozen=True, kw_only=True)
class _Timed:
    at: Seconds
    """Takes effect at the first tick at or after this time."""


@dataclass(frozen=True, kw_only=True)
class SetLoad(LoadSize, _Timed):
    do: Literal["set_load"]
    load: str


@dataclass(frozen=True, kw_only=True)
class SwitchLoad(_Timed):
    do: Literal["load_on", "load_off"]
    load: str


@dataclass(frozen=True, kw_only=True)
class SwitchLine(_Timed):
    do: Literal["open_line", "close_line"]
    line: str


@dataclass(frozen=True, kw_only=True)
class SwitchCig(_Timed):
    do: Literal["trip_cig", "connect_cig"]
    cig: str


@dataclass(frozen=True, kw_only=True)
class SwitchAgent(_Timed):
    do: Literal["kill_agent", "start_agent"]
    cig: str


@dataclass(frozen=True, kw_only=True)
class SwitchLink(_Timed):
    do: Literal["cut_link", "restore_link", "add_link"]
    link: tuple[str, str]
    one_way: bool = False
    """Only the direction from the first CIG to the second."""


@dataclass(frozen=True, kw_only=True)
class SetLink(FaultChange, _Timed):
    do: Literal["set_link"]


@dataclass(frozen=True, kw_only=True)
class Partition(_Timed):
    do: Literal["partition"]
    groups: tuple[tuple[str, ...], ...]
    """No message passes between groups. The CIGs left out form one more group."""


@dataclass(frozen=True, kw_only=True)
class Heal(_Timed):
    do: Literal["heal"]


GridEvent = SetLoad | SwitchLoad | SwitchLine | SwitchCig
LinkEvent = SwitchLink | SetLink | Partition | Heal
Event = GridEvent | LinkEvent | SwitchAgent

EVENT_TYPES: dict[str, type[Event]] = {
    action: kind for kind in get_args(Event) for action in get_args(kind.__annotations__["do"])
}


def event_to_data(event: Event) -> dict[str, Any]:
    """The event as a scenario would spell it."""
    data = {"at": event.at, "do": event.do} | msgspec.to_builtins(event)
    return {key: value for key, value in data.items() if value is not None and value is not False}


def event_from_data(data: Mapping[str, Any]) -> Event:
    """The inverse of `event_to_data`. Checks types, not names or ranges; raises ValueError."""
    kind = EVENT_TYPES.get(str(data.get("do")))
    if kind is None:
        raise ValueError(f"unknown event {data.get('do')!r}")
    event: Event = msgspec.convert(data, kind)
    return event
