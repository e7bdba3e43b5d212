"""What a scenario says of the communication graph, and that graph as events leave it."""

from collections.abc import Callable, Collection, Iterable
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Annotated, Any, NamedTuple, Self

from gridchorus_wire.lies import Lie
from gridchorus_wire.mistakes import Findings, below, check_name, quote
from gridchorus_wire.series import Series
from gridchorus_wire.units import Fraction, Period, Quantity, Seconds

Edge = tuple[str, str]
"""An edge names a sender and a receiver."""
BitRate = Annotated[float, Quantity("bit/s", positive=True)]
Count = Annotated[int, Quantity(maximum=1e6)]


@dataclass(frozen=True, kw_only=True)
class Burst:
    """Gilbert-Elliott loss: the link moves between a good and a bad state, once per message."""

    enter: Fraction
    """The link goes from good to bad with this chance. A chance of 0 turns bursts off."""
    leave: Fraction = 1.0
    """The link goes from bad to good with this chance, so bursts last 1/leave messages on average."""
    loss: Fraction = 1.0
    """A message is lost with this chance in the bad state."""


@dataclass(frozen=True, kw_only=True)
class Faults:
    """What one direction of one link does to each message."""

    delay: Seconds = 0.0
    jitter: Seconds = 0.0
    """Each message has a further delay, uniform between zero and this."""
    loss: Fraction = 0.0
    duplicate: Fraction = 0.0
    """A message that is not lost arrives twice with this chance, each copy with its own jitter."""
    burst: Burst | None = None
    bandwidth: BitRate | None = None
    """Without a bandwidth, a message takes no time to send."""
    queue: Count = 8
    """This many messages may wait behind the one being sent. A further one is lost."""


_FAULTS = [field.name for field in fields(Faults)]


@dataclass(frozen=True, kw_only=True)
class FaultChange:
    """New faults for some links. What is left out stays as it is."""

    link: Edge | None = None
    """The link is named by its two agents. If it is left out, every link changes."""
    one_way: bool = False
    """If true, only the direction from the first agent to the second changes."""
    delay: Seconds | None = None
    jitter: Seconds | None = None
    loss: Fraction | None = None
    duplicate: Fraction | None = None
    burst: Burst | None = None
    bandwidth: BitRate | None = None
    queue: Count | None = None

    def given(self) -> dict[str, Any]:
        return {name: value for name in _FAULTS if (value := getattr(self, name)) is not None}

    def check_on(self, graph: "Graph") -> Findings:
        if self.link:
            yield from below(("link",), graph.check_link(self.link, self.one_way))
        elif self.one_way:
            yield ("one_way",), "one_way needs a direction; add link: [from, to]"
        if not self.given():
            yield (), f"this sets nothing; give {', '.join(_FAULTS[:-1])} or {_FAULTS[-1]}"


@dataclass(frozen=True, kw_only=True)
class OneWay:
    from_: str
    to: str


@dataclass(frozen=True)
class LinkProfile:
    """One fault of some links, played over time."""

    link: Edge | None
    one_way: bool
    key: str
    series: Series


@dataclass(frozen=True, kw_only=True)
class Communication(Faults):
    """The graph, and the faults that every link has unless `per_link` says otherwise."""

    period: Period
    """The period is the time between ticks, which the paper calls t1."""
    window: Period | None = None
    """An agent listens for this long in each round, or else for half a period."""
    links: tuple[Edge | OneWay, ...] = ()
    per_link: tuple[FaultChange, ...] = ()

    @property
    def listening(self) -> float:
        return self.period / 2 if self.window is None else self.window

    @property
    def edges(self) -> list[Edge]:
        return [edge for link in self.links for edge in edges_of(link)]

    def rounds(self, delay: float) -> int:
        """Counts the rounds until one whose window is still open when a message with this delay arrives."""
        return int((delay - self.listening) / self.period + 1 + 1e-9) if delay else 0


class Link(NamedTuple):
    """One direction of one link."""

    faults: Faults
    cut: bool = False
    parted: bool = False
    """A link is parted while it crosses a partition."""
    played: tuple[tuple[str, Series], ...] = ()
    """These faults follow a profile, and `at` fills them in."""
    lies: tuple[Lie, ...] = ()

    def at(self, time: float) -> "Link":
        values: dict[str, Any] = {key: series.at(time) for key, series in self.played}
        return self._replace(faults=replace(self.faults, **values)) if values else self

    def changed(self, faults: dict[str, Any]) -> "Link":
        played = tuple(entry for entry in self.played if entry[0] not in faults)
        return self._replace(faults=replace(self.faults, **faults), played=played)

    @property
    def up(self) -> bool:
        return not (self.cut or self.parted)


@dataclass
class Graph:
    names: Collection[str]
    default: Link
    """A link that an event adds begins like this one."""
    links: dict[Edge, Link]
    partitions: tuple[dict[str, int], ...] = ()
    """Each partition in force gives the group of every agent that it names."""
    lies: tuple[Lie, ...] = ()

    @classmethod
    def initial(
        cls, names: Collection[str], communication: Communication, profiles: Iterable[LinkProfile] = ()
    ) -> Self:
        default = Link(Faults(**{name: getattr(communication, name) for name in _FAULTS}))
        graph = cls(names, default, dict.fromkeys(communication.edges, default))
        for change in communication.per_link:
            graph.change(change)
        # A profile of one link overrides one of all, whichever is written first.
        for profile in sorted(profiles, key=lambda profile: profile.link is not None):
            graph._update(profile, partial(_playing, profile))
        return graph

    def copy(self) -> Self:
        new = copy(self)
        new.links = dict(self.links)
        return new

    def change(self, change: FaultChange) -> None:
        self._update(change, partial(Link.changed, faults=change.given()))

    def _update(self, which: FaultChange | LinkProfile, changed: Callable[[Link], Link]) -> None:
        if not which.link:
            self.default = changed(self.default)
        for edge in self.existing(which.link, which.one_way) if which.link else self.links:
            self.links[edge] = changed(self.links[edge])

    def existing(self, link: Edge, one_way: bool) -> list[Edge]:
        return [edge for edge in directions(link, one_way) if edge in self.links]

    def check_link(self, link: Edge, one_way: bool) -> Findings:
        if wrong := list(check_ends(link, self.names)):
            yield from wrong
        elif not self.existing(link, one_way):
            text = f"there is no link from {link[0]} to {link[1]}"
            yield (), f"{text}; put it in communication.links, or in an earlier add_link event"


def _playing(profile: LinkProfile, link: Link) -> Link:
    return link._replace(played=(*link.played, (profile.key, profile.series)))


def edges_of(link: Edge | OneWay) -> list[Edge]:
    return [(link.from_, link.to)] if isinstance(link, OneWay) else directions(link)


def directions(link: Edge, one_way: bool = False) -> list[Edge]:
    return [link] if one_way else [link, (link[1], link[0])]


def check_ends(link: Edge, names: Collection[str]) -> Findings:
    for index, name in enumerate(link):
        yield from check_name("agent", name, names, index)
    if link[0] == link[1]:
        yield (), f"the link joins {quote(link[0])} to itself; name two agents"
