"""The breadth-first search of a graph, for the electrical network and the communication links alike."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def neighbours(edges: Iterable[tuple[Node, Node]], *, directed: bool = False) -> dict[Node, list[Node]]:
    """Returns the nodes one edge on from each node. A directed edge leads only from its first node."""
    onward = defaultdict(list)
    for a, b in edges:
        onward[a].append(b)
        if not directed:
            onward[b].append(a)
    return dict(onward)


def search(sources: Iterable[Node], onward: Mapping[Node, Iterable[Node]]) -> Iterator[tuple[Node, int]]:
    """Yields each node that the sources reach, with its distance in edges, the nearest first."""
    distance = dict.fromkeys(sources, 0)
    queue = list(distance)
    for node in queue:
        yield node, distance[node]
        for other in onward.get(node, ()):
            if other not in distance:
                distance[other] = distance[node] + 1
                queue.append(other)


def hops(
    sources: Iterable[Node], edges: Iterable[tuple[Node, Node]], *, directed: bool = False
) -> dict[Node, int]:
    """Returns the distance in edges of each node that the sources reach, the nearest first."""
    return dict(search(sources, neighbours(edges, directed=directed)))


def parts(nodes: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> list[list[Node]]:
    """Returns the connected parts, the largest first, each in the order of `nodes`.

    An edge to a node that is not among `nodes` is ignored.
    """
    known = dict.fromkeys(nodes)
    onward = neighbours((a, b) for a, b in edges if a in known and b in known)
    first: dict[Node, Node] = {}
    members = defaultdict(list)
    for node in known:
        if node not in first:
            first.update((other, node) for other, _ in search([node], onward))
        members[first[node]].append(node)
    return sorted(members.values(), key=len, reverse=True)
