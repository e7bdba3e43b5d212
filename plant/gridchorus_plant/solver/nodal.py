"""Islands and the sparse factorisation of the nodal admittance matrix.

Written out because importing scipy.sparse would add a third to the time before the first tick.
"""

import heapq
from collections.abc import Iterable, Sequence
from itertools import pairwise

from gridchorus_plant.devices.base import Device
from gridchorus_wire.graphs import hops, parts


def islands(count: int, edges: Iterable[tuple[int, int]]) -> list[int]:
    """Returns, for each node, the lowest node that it is joined to."""
    lowest = {node: part[0] for part in parts(range(count), edges) for node in part}
    return [lowest[node] for node in range(count)]


def fed_buses(devices: Iterable[Device], sources: Iterable[str]) -> set[str]:
    """Returns the buses that the buses `sources` reach through devices in service."""
    edges = (edge for device in devices if device.in_service for edge in pairwise(device.terminals.values()))
    return set(hops(sources, edges))


def factorise(
    shunts: Sequence[complex], edges: Iterable[tuple[int, int, complex]]
) -> tuple[list[tuple[int, int, complex]], list[complex]]:
    """Factorises Y = L D Lᵀ. Returns the entries (row, column, value) of L in elimination order, and 1/D.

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
