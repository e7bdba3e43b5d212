"""The search of a graph, against scipy's on random graphs."""

import numpy as np
import pytest
from scipy.sparse import csgraph

from gridchorus_wire.graphs import hops, parts


def random_graph(seed):
    random = np.random.default_rng(seed)
    size = random.integers(2, 30)
    matrix = random.random((size, size)) < random.uniform(0, 3) / size
    return matrix, [tuple(edge) for edge in random.permutation(np.argwhere(matrix)).tolist()]


@pytest.mark.parametrize("directed", [False, True])
def test_hops_are_the_shortest_paths_and_come_nearest_first(directed):
    for seed in range(50):
        matrix, edges = random_graph(seed)
        lengths = csgraph.shortest_path(matrix, directed=directed, indices=[0, 1]).min(axis=0)
        found = hops([0, 1], edges, directed=directed)
        assert found == {node: length for node, length in enumerate(lengths) if np.isfinite(length)}
        assert list(found.values()) == sorted(found.values())


def test_parts_are_the_connected_components_largest_first():
    for seed in range(50):
        matrix, edges = random_graph(seed)
        count, labels = csgraph.connected_components(matrix, directed=False)
        expected = sorted(np.flatnonzero(labels == label).tolist() for label in range(count))
        assert parts(range(len(matrix)), edges) == sorted(expected, key=len, reverse=True)


def test_an_unknown_node_joins_nothing():
    assert parts("abca", [("a", "x"), ("x", "b"), ("c", "b")]) == [["b", "c"], ["a"]]
