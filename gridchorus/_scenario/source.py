"""Loads a scenario's layers: the files that it extends, its own file, and later changes."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridchorus._scenario import layers, limits
from gridchorus._scenario.changes import Origins
from gridchorus._scenario.model import Spec
from gridchorus._scenario.parse import CODE_PAGE, decode, parse
from gridchorus._scenario.problems import Place, Problems
from gridchorus._scenario.resolve import resolve
from gridchorus._scenario.tree import Layer, Node, Patch, from_python
from gridchorus_wire.mistakes import KeyPath, nearest, quote, shorten
from gridchorus_wire.notes import Note

_NOT_INHERITED = ("name", "description", "expect")
_ASSIGNMENT = re.compile(r"""((?:[^=]*?(?<![^.])(?:"[^"]*"|'[^']*'))?[^=]*)=(.*)""", re.DOTALL)


def shipped() -> dict[str, Path]:
    """Returns the scenarios that come with gridchorus, by name."""
    package = Path(__file__).resolve().parent.parent
    folder = package / "_shipped" if (package / "_shipped").is_dir() else package.parent / "scenarios"
    return dict(sorted((path.stem, path) for path in folder.glob("*.yaml")))


def load_spec(source: str | Path, changes: Sequence[str] = (), noted: list[str] | None = None) -> Spec:
    """Reads and checks a file or a shipped scenario. `changes` are `dotted.key=value`, as for `--set`.

    What had to be assumed or left out is printed to standard error, and added to `noted`.
    """
    noted = [] if noted is None else noted
    spec = Source.read(source).with_options(changes).resolve(noted)
    for note in noted:
        print(f"Note: {note}", file=sys.stderr)
    return spec


@dataclass(frozen=True)
class Source:
    """Holds a scenario as it was read, before it is checked."""

    name: str
    """This name is used if the scenario gives none."""
    stack: tuple[Node, ...]
    mistakes: tuple[tuple[Place, str], ...] = ()
    """These mistakes were found while parsing, and will be reported with the rest."""
    notes: tuple[str, ...] = ()
    """The notes say what had to be assumed about the files."""
    dropped: str = ""
    """This names the nearest extended file that has expectations, which are not inherited."""
    changes: tuple[Node, ...] = ()
    """The user has yet to be told of the effect of these changes in `stack`."""

    @classmethod
    def read(cls, source: str | Path) -> "Source":
        file, loader = _find(str(source), Path(), Place("")), _Loader()
        # A file may have a name that a scenario may not.
        name = "".join(char if char.isprintable() and char != "\\" else "-" for char in file.stem)
        return loader.source(loader.file(file, 0), name if name.strip(". ") else "scenario", file.resolve())

    @classmethod
    def from_data(cls, data: Mapping[str, Any], name: str) -> "Source":
        """Reads a scenario from Python data. Its paths are relative to the working directory."""
        return _Loader().source(from_python(data, Place(name), Layer(0, Path.cwd())), name, None)

    def changed(self, changes: Mapping[str, object]) -> "Source":
        """Returns a copy with new values for dotted keys."""
        layer = self._next_layer()
        nodes = [_patch(key, from_python(value, Place(str(key)), layer)) for key, value in changes.items()]
        return replace(self, stack=(*self.stack, *nodes), changes=(*self.changes, *nodes))

    def with_options(self, options: Sequence[str], flag: str = "--set") -> "Source":
        """Returns a copy with the `KEY=VALUE` options applied. Their values are YAML."""
        layer, problems, nodes = self._next_layer(), Problems(self.mistakes), []
        for option in options:
            place, match = Place(f"{flag} {shorten(option, 120)}"), _ASSIGNMENT.fullmatch(option)
            if match and match[2].strip():
                nodes.append(
                    _patch(match[1].strip(), parse(match[2], place.source, layer, problems, lines=False))
                )
            else:
                problems.add(place, "no value; write KEY=VALUE, or KEY=null to remove the key")
        stack, changes = (*self.stack, *nodes), (*self.changes, *nodes)
        return replace(self, stack=stack, changes=changes, mistakes=problems.found)

    def resolve(self, noted: list[str] | None = None) -> Spec:
        """Checks everything, which imports the laws that the scenario names. Adds remarks to `noted`."""
        return self._resolve([])[0] if noted is None else self.examine(noted)[0]

    def examine(self, noted: list[str]) -> tuple[Spec, list[str | None]]:
        """Resolves it, and returns for each of `changes` why it has no effect, or None if it has one."""
        spec, places = self._resolve(noted)
        if not self.changes:
            return spec, []
        found = [*map(Origins(spec, places, self.changes).shortfalls, self.changes)]
        noted += [one.text for each in found for one in each]
        return spec, [next((one.text for one in each if one.total), None) for each in found]

    def _resolve(self, noted: list[str]) -> tuple[Spec, dict[KeyPath, Place]]:
        noted += self.notes
        stack = list(self.stack)
        if self.dropped and not layers.under(stack, "expect"):
            text = f"the expectations of {self.dropped} are left out, as `extends` does not inherit them"
            noted.append(Note("unchecked expectations", f"{text}; copy them, or write `expect: []`"))
        if not layers.given(stack, "name"):
            root = next(node for node in stack if node.layer.rank == 0)
            name = Node(self.name, root.place.below("name"), root.layer)
            stack.append(root._replace(value={"name": name}))
        return resolve(stack, Problems(self.mistakes), noted)

    def _next_layer(self) -> Layer:
        return Layer(self.stack[-1].layer.rank + 1, Path.cwd())


def _patch(key: str, value: Node) -> Node:
    node = value._replace(value=Patch(str(key), value))
    if layers.under([node], "extends"):
        raise value.place.error("extends cannot be changed from outside; write it in a file")
    return node


class _Loader:
    def __init__(self) -> None:
        self.problems = Problems()
        self.notes: list[str] = []

    def source(self, root: Node, name: str, file: Path | None) -> Source:
        stack, seen, dropped = [root], [file], ""
        while written := layers.given([_mapping(stack[0])], "extends"):
            node = written[-1]
            if not isinstance(node.value, str):
                raise node.place.error("write the name of one file or shipped scenario")
            file = _find(node.value, node.layer.folder, node.place, seen[-1])
            if file.resolve() in seen:
                raise node.place.error(f"{file.name} ends up extending itself; remove one extends")
            if len(stack) > limits.EXTENDS:
                raise node.place.error(f"more than {limits.EXTENDS} levels of extends; merge some files")
            seen.append(file.resolve())
            base = _mapping(self.file(file, -len(stack)))
            if any(written.value for written in layers.given([base], "expect")):
                dropped = dropped or file.name
            kept = {k: v for k, v in layers.entries(base).items() if not layers.keyword(k, _NOT_INHERITED)}
            stack.insert(0, base._replace(value=kept))
        return Source(name, tuple(stack), self.problems.found, tuple(self.notes), dropped)

    def file(self, file: Path, rank: int) -> Node:
        place = Place(str(file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file))
        try:
            with file.open("rb") as stream:
                data = stream.read(limits.FILE_BYTES + 1)
        except OSError as error:
            raise place.error(f"cannot read it: {error.strerror}") from None
        if len(data) > limits.FILE_BYTES:
            raise place.error(
                f"larger than {limits.FILE_BYTES // 10**6} MB; share settings through cig_defaults"
            )
        text, encoding = decode(data, place)
        if encoding == CODE_PAGE:
            self.notes.append(
                place.say(f"not UTF-8, so read as {CODE_PAGE}; if names look wrong, save it as UTF-8")
            )
        return parse(text, place.source, Layer(rank, file.absolute().parent), self.problems)


def _mapping(root: Node) -> Node:
    if not isinstance(root.value, dict):
        cause = "it is empty" if root.value is None else "it has no lines of the form `key: value`"
        raise root.place.error(
            f"not a scenario: {cause}; `gridchorus scenarios case1` writes one to start from"
        )
    return root


def _find(name: str, folder: Path, place: Place, itself: Path | None = None) -> Path:
    """Returns a file in `folder`, or else a shipped scenario, which a file of the same name may extend."""
    file, known = folder / name, shipped()
    builtin = layers.keyword(name.removesuffix(".yaml"), known)
    try:
        if not file.exists() and (folder / name.replace("\\", "/")).exists():  # as written on Windows
            file = folder / name.replace("\\", "/")
        # A pipe is fine on the command line, but a file may not make its reader wait on one.
        found = file.is_file() if place.source else file.exists() and not file.is_dir()
        if found and not (builtin and file.resolve() == itself):
            return file
        if builtin:
            return known[builtin]
        if file.is_dir():
            raise place.error(f"{quote(name)} is a folder; name a scenario file in it")
        beside = {path.name: str(Path(name).with_name(path.name)) for path in file.parent.glob("*.y*ml")}
    except (OSError, ValueError) as error:
        raise place.error(f"cannot look for {quote(name)}: {error}") from None
    close = nearest(file.name, [*beside, *known])
    remedy = f"did you mean {beside.get(close, close)!r}?" if close else "`gridchorus scenarios` lists those"
    raise place.error(
        f"there is no file {shorten(name, 200)!r} and no shipped scenario of that name; {remedy}"
    )
