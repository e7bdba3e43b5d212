"""Reads what is to be benchmarked: the name of a law, or a file or mapping with `name` and `control`."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridchorus._errors import InputError
from gridchorus._scenario import Source, Spec, dump_spec, layers, notes
from gridchorus._scenario.problems import Place
from gridchorus._scenario.tree import Layer, Node, from_python
from gridchorus._studies.benchmark.suite import LEADER, Grid
from gridchorus_agents import Law
from gridchorus_agents.registry import find_law
from gridchorus_wire.mistakes import unknown

Given = str | os.PathLike[str] | type[Law] | Mapping[str, Any]
AIMS = ("frequency", "voltage", "p_sharing", "q_sharing")
_KEYS = ("name", "control", "leader", "aims")


@dataclass(frozen=True)
class Entry:
    name: str
    specs: dict[Grid, Spec]
    aims: frozenset[str] | None
    """These are what the law tries to achieve. One that does not say is judged on all."""
    notes: list[str]
    """These are what `check` says of the law on the suite's grids, such as that a graph does not suit it."""

    def aims_at(self, aim: str) -> bool:
        return self.aims is None or aim in self.aims

    def settings(self) -> dict[str, dict[str, Any]]:
        """Returns, for each grid, the `control` of the leader and of the next CIG with all defaults."""
        from ruamel.yaml import YAML

        found = {}
        for grid, spec in self.specs.items():
            cigs = YAML(typ="safe").load(dump_spec(spec))["cigs"]
            found[grid.name] = {name: cigs[name]["control"] for name in (LEADER, "cig2")}
        return found


def read_entries(given: Sequence[Given], grids: Sequence[Grid]) -> list[Entry]:
    """Returns the entries, each checked on every grid. Raises InputError before anything has run."""
    if not given:
        raise InputError("there is nothing to benchmark; name a law, or a file with `name` and `control`")
    entries = [_entry(*_read(one, n), grids) for n, one in enumerate(given, 1)]
    names = [entry.name for entry in entries]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two entries are called {twice[0]!r}; give each a file with a `name` of its own")
    return entries


def _read(given: Given, number: int) -> tuple[Source, str]:
    """Returns an entry as it was written, and the name that it has unless it gives one."""
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else ""
    if text.lower().endswith((".yaml", ".yml", ".json")):
        if not Path(text).is_file():
            raise InputError(f"there is no file {text}; an entry is a law's name, or a YAML file")
        return Source.read(text), Path(text).stem
    if text.endswith(".py"):
        raise InputError(f"{text}: name the law's class too, as in {text}:MyLaw")
    if isinstance(given, Mapping):
        data, name = given, f"entry {number}"
    else:
        data, name = {"control": {"law": given}}, text.rpartition(":")[2] or getattr(given, "__name__", "")
    place = Place(text or name or f"entry {number}")
    return Source(name, (from_python(data, place, Layer(0, Path.cwd())),)), name


def _entry(source: Source, name: str, grids: Sequence[Grid]) -> Entry:
    root, written = source.stack[-1], dict[str, Node]()
    for word, node in layers.entries(root).items():
        if not (key := layers.keyword(word, _KEYS)):
            raise node.place.error(f"an entry is not a whole scenario: {unknown('key', word, _KEYS)}")
        if node.value is not None:
            written[key] = node
    if "control" not in written:
        raise root.place.error("an entry needs a `control` block, like control: {law: dapi}")
    if "name" in written:
        node = written["name"]
        if not (isinstance(node.value, str) and node.value.strip() and node.value.isprintable()):
            raise node.place.error("write one line of text, which names the entry in the table")
        name = node.value.strip()

    def under(node: Node, *keys: str) -> Node:
        for key in reversed(keys):
            node = root._replace(value={key: node})
        return node

    control = [under(written["control"], "cig_defaults", "control")]
    control += [under(written["leader"], "cigs", LEADER, "control")] if "leader" in written else []
    specs, noted, doubts = {}, list[str](), defaultdict[str, list[str]](list)
    for grid in grids:
        base = Source.from_data(grid.scenario(), f"the benchmark's grid {grid.name}")
        specs[grid] = spec = replace(source, stack=(*base.stack, *control)).resolve(noted)
        for note in (note for note in notes(spec) if note.kind != "runs code"):
            doubts[note].append(grid.name)
    noted += [f"on {', '.join(names)}: {note}" for note, names in doubts.items()]
    aims = _written_aims(written["aims"]) if "aims" in written else _declared_aims(specs[grids[0]])
    return Entry(name, specs, aims, list(dict.fromkeys(noted)))


def _written_aims(node: Node) -> frozenset[str]:
    if not isinstance(node.value, list):
        raise node.place.error(f"write a list of some of {', '.join(AIMS)}")
    for item in node.value:
        if item.value not in AIMS:
            raise item.place.error(unknown("aim", item.value if isinstance(item.value, str) else "", AIMS))
    return frozenset(str(item.value) for item in node.value)


def _declared_aims(spec: Spec) -> frozenset[str] | None:
    control = spec.cigs[LEADER].control
    aims = find_law(control.law).aims(control.settings)
    if aims is not None and (isinstance(aims, str) or not set(aims) <= set(AIMS)):
        raise InputError(f"{control.law}: aims gave {aims!r}; return a tuple of some of {', '.join(AIMS)}")
    return None if aims is None else frozenset(aims)
