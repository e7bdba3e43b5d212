"""Finds the changes to a scenario, such as `--set`, that have no effect or only part of the one asked for.

The reader notes where the value of each setting was written. A change that is the origin of no setting has
been overridden while reading. One that is may still be overridden in the run, which `overrides.py` tells.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from gridchorus._scenario import layers
from gridchorus._scenario.model import Spec
from gridchorus._scenario.overrides import Shortfall, overridden_in_run, some_of
from gridchorus._scenario.problems import Place
from gridchorus._scenario.tree import Node, Patch
from gridchorus_wire.mistakes import KeyPath
from gridchorus_wire.notes import Note

_Keys = tuple[str, ...]


class Origins:
    """Knows which settings of a resolved scenario each of its `changes` has given their values."""

    def __init__(self, spec: Spec, places: Mapping[KeyPath, Place], changes: Sequence[Node]) -> None:
        self._spec, self._changes = spec, {change.place.source for change in changes}
        self._places = {_folded(path): place for path, place in places.items()}
        self._paths: dict[Place, list[KeyPath]] = defaultdict(list)
        parents = {path[:-1] for path in places}
        for path, place in places.items():
            if path not in parents:
                self._paths[place].append(path)

    def shortfalls(self, change: Node) -> list[Shortfall]:
        """Returns a note on each way in which the change falls short. It is `total` if none of it acts."""
        found: dict[Shortfall | None, list[str]] = defaultdict(list)
        for keys, node in _values(change):
            found[self._shortfall(keys, node)].append(node.place.key)
        total = all(one and one.total for one in found)
        key, notes = change.value.key if isinstance(change.value, Patch) else "", []
        for one, parts in found.items():
            if one:
                place = change.place._replace(key=some_of(parts) if len(found) > 1 else "")
                notes.append(Shortfall(Note(f"{key}: {one.text}", place.say(one.text)), total))
        return notes

    def _shortfall(self, keys: _Keys, node: Node) -> Shortfall | None:
        paths = [path for place in _places_in(node) for path in self._paths.get(place, ())]
        # A null or an empty list does its work by clearing, whatever is written there afterwards.
        clears, partial = node.value in (None, []), None
        if _folded(keys[:1]) == ("cig_defaults",) and len(keys) > 1:
            if not self._spec.cigs:
                return Shortfall("it has no effect, since there are no CIGs", True)
            reached = {path[1] for path in paths}
            own = {
                name: self._places.get(_folded(("cigs", name, *keys[1:])))
                for name in self._spec.cigs
                if name not in reached
            }
            # What another of these changes gives to one CIG is meant as an exception.
            missed = [
                name
                for name, place in own.items()
                if (place.source not in self._changes if place else not clears)
            ]
            remedy = f"change {'.'.join(('cigs', *missed[:1], *keys[1:]))}" + " and so on" * (len(missed) > 1)
            if missed and len(missed) == len(self._spec.cigs):
                return Shortfall(f"it has no effect, since every CIG has its own setting; {remedy}", True)
            if missed:
                text = f"it does not reach {some_of(missed)}, whose own setting overrides it; {remedy}"
                partial = Shortfall(text, False)
        if clears:
            return partial
        if paths:
            in_run = None if isinstance(node.value, list) else overridden_in_run(self._spec, paths)
            return in_run if in_run and in_run.total else partial or in_run
        if node.value == {}:
            return Shortfall("it has no effect, since mappings merge; write null to remove a key", True)
        return Shortfall("it has no effect, since another change overrides it", True)


def _values(node: Node, keys: _Keys = ()) -> Iterator[tuple[_Keys, Node]]:
    """Yields each value that a change gives, with the keys that lead to it. A list is one value."""
    if children := layers.entries(node):
        for key, child in children.items():
            yield from _values(child, (*keys, key))
    else:
        yield keys, node


def _places_in(node: Node) -> Iterator[Place]:
    yield node.place
    for child in node.value if isinstance(node.value, list) else layers.entries(node).values():
        yield from _places_in(child)


def _folded(path: KeyPath) -> _Keys:
    """Returns the path with its keywords in lower case. The second part is a name, and keeps its case."""
    return tuple(str(key) if n == 1 else str(key).strip().casefold() for n, key in enumerate(path))
