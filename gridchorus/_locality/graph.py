"""The communication graph over time, worked out from the scenario.

This repeats what the link emulator does, on purpose: a check that used its code would share its mistakes.
"""

import math
from bisect import bisect_right
from collections.abc import Collection, Iterable, Sequence

from gridchorus._errors import InputError
from gridchorus_wire.communication import Communication, FaultChange, LinkProfile
from gridchorus_wire.events import End, Event
from gridchorus_wire.graphs import hops
from gridchorus_wire.link_events import Heal, Partition, SetLink, SwitchLink
from gridchorus_wire.tamper import StopTamper, Tamper
from gridchorus_wire.timeline import Timeline

Edge = tuple[str, str]
"""An edge is a sender and a receiver."""


class _Topology:
    """The graph under some events, applied in order."""

    def __init__(
        self, settings: Communication, profiles: Sequence[LinkProfile], events: Iterable[Event]
    ) -> None:
        self._settings = settings
        self._new_delay = settings.delay
        self._delay = dict.fromkeys(settings.edges, settings.delay)
        self._cut: set[Edge] = set()
        self._groups: Sequence[Sequence[str]] = ()
        self._bridges: set[Edge] = set()
        """These edges were restored across the partitions that are in force."""
        self.lies: list[Tamper] = []
        for change in settings.per_link:
            self._set_delay(change)
        for profile in sorted(profiles, key=lambda profile: bool(profile.link)):
            if profile.key == "delay":
                least = min(profile.series.values)
                self._set_delay(FaultChange(link=profile.link, one_way=profile.one_way, delay=least))
        for event in events:
            self.apply(event)

    def apply(self, event: Event) -> None:
        if isinstance(event, SetLink):
            self._set_delay(event)
        elif isinstance(event, SwitchLink):
            edges = _edges(event.link, event.one_way)
            if event.do == "add_link":
                self._delay = dict.fromkeys(edges, self._new_delay) | self._delay
            if event.do == "restore_link":
                self._bridges |= edges & self._delay.keys()
            self._cut = self._cut | edges if event.do == "cut_link" else self._cut - edges
        elif isinstance(event, Tamper):
            self.lies.append(event)
        elif isinstance(event, StopTamper):
            aimed = [lie for lie in self.lies if event.target in (lie.target, (None, None, None))]
            self.lies = [lie for lie in self.lies if lie not in aimed or event.field not in (None, lie.field)]
        elif isinstance(event, Partition | Heal):
            groups = event.groups if isinstance(event, Partition) else ()
            self._groups = (*self._groups, *groups) if groups and event.for_ else groups
            self._bridges = set()
        else:
            raise InputError(f"locality does not know what {event.do} does to the graph")

    def _set_delay(self, change: FaultChange) -> None:
        if change.delay is None:
            return
        if change.link is None:
            self._new_delay = change.delay
        edges = self._delay.keys() & (_edges(change.link, change.one_way) if change.link else self._delay)
        self._delay |= dict.fromkeys(edges, change.delay)

    def standing(self) -> dict[Edge, int]:
        window, period = self._settings.listening, self._settings.period
        return {
            (a, b): math.floor(round((delay - window) / period, 9)) + 1
            for (a, b), delay in self._delay.items()
            if (a, b) not in self._cut
            and ((a, b) in self._bridges or all((a in group) == (b in group) for group in self._groups))
        }


class Graph:
    def __init__(
        self,
        settings: Communication,
        events: Iterable[Event],
        ticks: int,
        profiles: Sequence[LinkProfile] = (),
    ) -> None:
        in_force: list[Event] = []
        topology = _Topology(settings, profiles, in_force)
        periods = {0: (topology.standing(), list(topology.lies))}
        for tick, _, event in Timeline((e for e in events if e.on_links), settings.period).due(ticks):
            if isinstance(event, End):
                in_force.remove(event.ended)
                topology = _Topology(settings, profiles, in_force)
            else:
                in_force.append(event)
                topology.apply(event)
            periods[tick] = topology.standing(), list(topology.lies)
        self.changes = list(periods)
        """The graph changes at these ticks."""
        self._periods, self._lies = zip(*periods.values(), strict=True)

    def falsified(self, edge: Edge, tick: int) -> set[str]:
        """Returns the fields that the scenario tampers with on this edge at this tick."""
        lies = self._lies[bisect_right(self.changes, tick) - 1]
        return {lie.field for lie in lies if edge[0] == lie.sender or edge == lie.link}

    def at(self, tick: int) -> dict[Edge, int]:
        """Returns the edges that are up, each with the fewest rounds that its delay holds a message back."""
        edges: dict[Edge, int] = self._periods[bisect_right(self.changes, tick) - 1]
        return edges

    def stands(self, edge: Edge, first: int, last: int) -> bool:
        """Returns whether the edge is up at every tick from `first` to `last`."""
        periods = self._periods[bisect_right(self.changes, first) - 1 : bisect_right(self.changes, last)]
        return all(edge in topology for topology in periods)

    def earliest(
        self, sources: Collection[str], start: int, present: Sequence[Collection[str]]
    ) -> dict[str, int]:
        """Returns the first step at which a change at tick `start` can show in each agent that it can reach.

        Step 2t is what an agent tells at tick t, and step 2t + 1 its setpoints. `present` is by tick.
        """
        first = dict.fromkeys(sources, 2 * start)
        for tick in range(start, len(present)):
            for (a, b), rounds in self.at(tick).items():
                due = tick + rounds
                if first.get(a, math.inf) > 2 * tick or first.get(b, math.inf) <= 2 * due + 1:
                    continue
                # Jitter may hold a message back until its receiver is there, so only the sender must be.
                if a in present[tick] and due < len(present) and self.stands((a, b), tick, due):
                    first[b] = 2 * due + 1
        return first

    def hops(self, sources: Collection[str], tick: int) -> dict[str, int]:
        """Returns how many links away each agent is that the `sources` can reach."""
        return hops(sources, self.at(tick), directed=True)


def _edges(link: Edge, one_way: bool) -> set[Edge]:
    return {link} if one_way else {link, (link[1], link[0])}
