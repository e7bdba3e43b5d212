"""Islands and the sparse factorisation of the nodal admittance matrix.

Written out because importing scipy.sparse would add a third to the time before the first tick.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence

from gridchorus_plant.devices.base import Device


def islands(count: int, edges: Iterable[tuple[int, int]]) -> list[int]:
    """For each node, the lowest node that it is joined to."""
    parent = list(range(count))

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    for a, b in edges:
        low, high = sorted((root(a), root(b)))
        parent[high] = low
    return [root(node) for node in range(count)]


def fed_buses(devices: Iterable[Device], sources: Iterable[str]) -> set[str]:
    """Those that the buses `sources` reach through devices in service."""
    onward: defaultdict[str, list[str]] = defaultdict(list)
    for device in devices:
        for bus in device.terminals.values() if device.in_service else ():
            onward[bus] += device.terminals.values()
    fed = set(queue := list(sources))
    for bus in queue:
        queue += (new := set(onward[bus]) - fed)
        fed |= new
    return fed


def factorise(
    shunts: Sequence[complex], edges: Iterable[tuple[int, int, complex]]
) -> tuple[list[tuple[int, int, complex]], list[complex]]:
    """Y = L D Lᵀ, as the entries (row, column, value) of L in elimination order, and 1/D.

    Eliminating the node of least degree first adds no entries on a radial grid and few on a meshed
    one. Every admittance has a positive real part, so no pivoting is needed. Each pivot is summed from
    the node's shunt and edges, never found as a difference, so a very short line costs no accuracy.
    """
    shunts = list(shunts)
    rows: list[dict[int, complex]] = [{} for _ in shunts]
    for a, b, y in edges:
        rows[a][b] = rows[b][a] = rows[a].get(b, 0) - y

    entries = []
    inverse: dict[int, complex] = {}
    queue = sorted((len(row), node) for node, row in enumerate(rows))
    while queue:
        degree, node = heapq.heappop(queue)
        if node in inverse or degree != len(rows[node]):
            continue
        inverse[node] = 1 / (shunts[node] - sum(rows[node].values()))
        for i, y in rows[node].items():
            factor = y * inverse[node]
            entries.append((i, node, factor))
            shunts[i] -= factor * shunts[node]
            del rows[i][node]
            for j, other in rows[node].items():
                if j != i:
                    rows[i][j] = rows[i].get(j, 0) - factor * other
            heapq.heappush(queue, (len(rows[i]), i))
    return entries, [inverse[node] for node in range(len(rows))]
