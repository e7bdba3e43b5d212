"""Islands and the sparse factorisation of the nodal admittance matrix.

Written out because importing scipy.sparse would add a third to the time before the first tick.
"""

import heapq
from collections.abc import Iterable, Sequence
from itertools import pairwise

from gridchorus_plant.devices.base import Device
from gridchorus_wire.graphs import hops, parts

_Admittance = Sequence[Sequence[complex]]


def islands(count: int, edges: Iterable[tuple[int, int]]) -> list[int]:
    """Returns, for each node, the lowest node that it is joined to."""
    lowest = {node: part[0] for part in parts(range(count), edges) for node in part}
    return [lowest[node] for node in range(count)]


def fed_buses(devices: Iterable[Device], sources: Iterable[str]) -> set[str]:
    """Returns the buses that the buses `sources` reach through devices in service."""
    edges = (edge for device in devices if device.in_service for edge in pairwise(device.terminals.values()))
    return set(hops(sources, edges))


def islands_of(
    count: int, ends: Sequence[Sequence[int]], admittances: Sequence[_Admittance]
) -> tuple[list[int], set[int]]:
    """Returns the island of each node, and the islands with no path to ground. Devices are at `ends`."""
    edges, earthed = [], []
    for nodes, y in zip(ends, admittances, strict=True):
        if len(nodes) == 2 and y[0][1]:
            edges.append((nodes[0], nodes[1]))
            if abs(y[0][0] * y[1][1] / (y[0][1] * y[1][0]) - 1) > 1e-12:
                earthed.append(nodes[0])
        else:
            earthed += [node for n, node in enumerate(nodes) if y[n][n]]
    island = islands(count, edges)
    return island, set(island) - {island[node] for node in earthed}


def nodal_matrix(
    count: int, ends: Sequence[Sequence[int]], admittances: Sequence[_Admittance], floating: Iterable[int]
) -> tuple[list[complex], list[tuple[int, int, complex]]]:
    """Returns the shunt admittance of each node, and the edges between nodes with their admittances."""
    shunts, edges = [0j] * count, []
    for nodes, y in zip(ends, admittances, strict=True):
        for node, row in zip(nodes, y, strict=True):
            shunts[node] += sum(row)
        if len(nodes) == 2 and y[0][1]:
            edges.append((nodes[0], nodes[1], -y[0][1]))
    # A part with no path to ground has no defined voltage. No current can flow in this tie.
    for node in floating:
        shunts[node] += 1
    return shunts, edges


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
