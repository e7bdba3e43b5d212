"""Which parts a graph falls into."""

from collections.abc import Iterable


def parts(names: Iterable[str], edges: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The connected parts, largest first. Edges to unknown names are ignored."""
    part_of = {name: [name] for name in names}
    for a, b in edges:
        if a in part_of and b in part_of and part_of[a] is not part_of[b]:
            large, small = sorted((part_of[a], part_of[b]), key=len, reverse=True)
            large += small
            part_of.update(dict.fromkeys(small, large))
    return sorted((part for name, part in part_of.items() if part[0] == name), key=len, reverse=True)
