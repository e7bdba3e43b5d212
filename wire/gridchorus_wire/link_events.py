"""The events that change the communication graph. The plant passes them on to the link emulator."""

from dataclasses import dataclass
from typing import Literal, Protocol

from gridchorus_wire.communication import Edge, FaultChange, Graph, check_ends, directions
from gridchorus_wire.events import Event, listed
from gridchorus_wire.mistakes import Findings, below, check_name, quote

_FORMATS = {
    "loss": ("{:g} % loss", 100),
    "delay": ("{:g} ms delay", 1e3),
    "jitter": ("{:g} ms jitter", 1e3),
    "duplicate": ("{:g} % duplicates", 100),
    "bandwidth": ("{:g} bit/s", 1),
    "queue": ("a queue of {:g}", 1),
}


class HasGraph(Protocol):
    @property
    def graph(self) -> Graph: ...


class LinkEvent(Event):
    @property
    def on_links(self) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class SwitchLink(LinkEvent):
    do: Literal["cut_link", "restore_link", "add_link"]
    link: Edge
    one_way: bool = False
    """If true, only the direction from the first agent to the second changes."""

    def check(self, state: HasGraph) -> Findings:
        graph, new = state.graph, self.do == "add_link"
        found = check_ends(self.link, graph.names) if new else graph.check_link(self.link, self.one_way)
        return below(("link",), found)

    def apply(self, state: HasGraph) -> None:
        graph = state.graph
        for edge in directions(self.link, self.one_way):
            if self.do == "add_link":
                graph.links.setdefault(edge, graph.default._replace(parted=_crosses(edge, graph)))
            if link := graph.links.get(edge):
                parted = link.parted and self.do != "restore_link"
                graph.links[edge] = link._replace(cut=self.do == "cut_link", parted=parted)

    def describe(self) -> str:
        done = {"cut_link": "cut", "restore_link": "restored", "add_link": "added"}[self.do]
        return f"{_title(self.link, self.one_way)} {done}"


@dataclass(frozen=True, kw_only=True)
class SetLink(FaultChange, LinkEvent):
    do: Literal["set_link"]

    def check(self, state: HasGraph) -> Findings:
        return self.check_on(state.graph)

    def apply(self, state: HasGraph) -> None:
        state.graph.change(self)

    def describe(self) -> str:
        values = listed(self, _FORMATS)
        if self.burst:
            values.append("burst loss" if self.burst.enter else "no burst loss")
        return f"{_title(self.link, self.one_way)} set to {', '.join(values)}"


@dataclass(frozen=True, kw_only=True)
class Partition(LinkEvent):
    do: Literal["partition"]
    groups: tuple[tuple[str, ...], ...]
    """No message passes between groups. The agents left out form one more group."""

    def check(self, state: HasGraph) -> Findings:
        if not self.groups or not all(self.groups):
            text = "a group is missing or empty; name the agents of each, like [[cig1, cig2], [cig3]]"
            yield ("groups",), text
        seen = set()
        for number, group in enumerate(self.groups):
            for index, name in enumerate(group):
                yield from check_name("agent", name, state.graph.names, "groups", number, index)
                if name in seen:
                    text = f"{quote(name)} is named twice; put each agent in one group only"
                    yield ("groups", number, index), text
                seen.add(name)

    def apply(self, state: HasGraph) -> None:
        # One that ends by itself adds to those in force; any other replaces them.
        kept = state.graph.partitions if self.for_ else ()
        _part(state.graph, (*kept, {name: n for n, group in enumerate(self.groups) for name in group}))

    def describe(self) -> str:
        return "links between groups cut: " + " | ".join(", ".join(group) for group in self.groups)


@dataclass(frozen=True, kw_only=True)
class Heal(LinkEvent):
    do: Literal["heal"]

    def apply(self, state: HasGraph) -> None:
        _part(state.graph, ())

    def describe(self) -> str:
        return "partition healed"


def _part(graph: Graph, partitions: tuple[dict[str, int], ...]) -> None:
    graph.partitions = partitions
    graph.links = {edge: link._replace(parted=_crosses(edge, graph)) for edge, link in graph.links.items()}


def _crosses(edge: Edge, graph: Graph) -> bool:
    return any(group.get(edge[0]) != group.get(edge[1]) for group in graph.partitions)


def _title(link: Edge | None, one_way: bool) -> str:
    return f"link {(' → ' if one_way else ' – ').join(link)}" if link else "every link"
