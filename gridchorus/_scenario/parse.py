"""Parses YAML into a tree. It works from the parser's events, so that a limit stops the reading at once."""

import codecs
import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from gridchorus._scenario import limits
from gridchorus._scenario.problems import Place, Problems
from gridchorus._scenario.tree import TOO_DEEP, TOO_MANY, Layer, Node
from gridchorus_wire.mistakes import quote

CODE_PAGE = "Windows-1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_NOT_WESTERN = re.compile(rb"[\xa1-\xff]{4,}|[\xc2-\xc5][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
"""Matches a run of letters from another script, or a piece of UTF-8."""
_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")}


def decode(data: bytes, place: Place) -> tuple[str, str]:
    """Returns the text of a file and the name of its encoding."""
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) / 4:
        encodings = ["UTF-16-BE" if data[::2].count(0) > data[1::2].count(0) else "UTF-16-LE"]
    for encoding in encodings or ["UTF-8", CODE_PAGE]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = re.sub(r"\r\r?\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
        for number, row in enumerate(text.split("\n") if encoding == CODE_PAGE else (), 1):
            if match := _NOT_WESTERN.search(re.split(r"(?:^|\s)#", row, maxsplit=1)[0].encode(CODE_PAGE)):
                cause = f"{quote(match[0].decode(CODE_PAGE))} is in another code page, or two are mixed"
                raise place._replace(line=number).error(f"{cause}; save the file as UTF-8")
        return text, encoding
    raise place.error("this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def parse(text: str, source: str, layer: Layer, problems: Problems, *, lines: bool = True) -> Node:
    """Returns the tree of a YAML text. Broken YAML raises, and lesser mistakes are added to `problems`."""
    if sum(map(text.count, ",:\n")) > limits.VALUES:  # about one to a value, and far quicker to count
        raise Place(source).error(TOO_MANY)
    builder = _Builder(YAML(typ="safe", pure=True).parse(text), layer, problems, lines)
    try:
        return builder.document(Place(source))
    except MarkedYAMLError as error:
        line, cause = _explain(error, text.split("\n"))
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        cause = f"control character U+{error.character:04X}; remove it, and save the file as UTF-8 text"
    except (ValueError, OverflowError, AssertionError):  # how ruamel meets a wild escape or %YAML version
        line, cause = builder.line, "not valid YAML from here on; check the \\ escapes and % directives"
    raise Place(source, line if lines else 0).error(cause)


def _explain(error: MarkedYAMLError, rows: list[str]) -> tuple[int, str]:
    marks = [mark for mark in (error.problem_mark, error.context_mark) if mark]
    numbers = [min(mark.line + 1, len(rows)) for mark in marks] or [1]
    for number in (*numbers, max(numbers[0] - 1, 1)):
        row = rows[number - 1].partition(" #")[0]
        if "\t" in row:
            return number, "a tab, whose width YAML does not define; use spaces"
        if "\xa0" in row:
            return number, "a no-break space, as copied from a web page; use ordinary spaces"
    context = (
        f" {error.context} from line {numbers[-1]}" if error.context and numbers[-1] != numbers[0] else ""
    )
    if "escape" in str(error.problem):
        remedy = "write a text that holds \\ in single quotes"
    else:
        remedy = (
            "check indentation, brackets and the space after each colon, and quote text that holds : or #"
        )
    return numbers[0], f"not valid YAML ({error.problem}{context}); {remedy}"


class _Builder:
    def __init__(self, stream: Iterator[Any], layer: Layer, problems: Problems, lines: bool) -> None:
        self.stream, self.layer, self.problems, self.lines = stream, layer, problems, lines
        self.anchors: dict[str, tuple[Node, int, int]] = {}
        """Holds the node of each anchor, with its number of values and its depth."""
        self.size = self.deepest = self.line = 0

    def next(self) -> Any:
        event = next(self.stream)
        self.line = event.start_mark.line + 1 if self.lines else 0
        return event

    def document(self, place: Place) -> Node:
        root = Node(None, place, self.layer)
        self.next()
        while isinstance(self.next(), events.DocumentStartEvent):
            event = self.next()
            node = self.node(event, place._replace(line=self.line), 0)
            if node.value is not None:
                if root.value is not None:
                    raise node.place.error("a second document begins here; remove the --- before it")
                root = node
            self.next()
        return root

    def node(self, event: Any, place: Place, depth: int) -> Node:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise place.error(f"no complete &{event.anchor} comes before this alias; define it first")
            node, size, height = self.anchors[event.anchor]
            self.grow(size, depth + height, place)
            return node._replace(place=place)
        before, deepest, self.deepest = self.size, self.deepest, 0
        self.grow(1, depth, place)
        if event.tag and event.tag not in _TAGS:
            raise place.error(f"the tag {quote(event.tag)} means nothing here; remove it, or quote the text")
        if isinstance(event, events.ScalarEvent):
            quoted = bool(event.style) or event.tag == "tag:yaml.org,2002:str"
            null = not quoted and event.value.lower() in ("", "~", "null")
            node = Node(None if null else _text(event), place, self.layer, quoted)
        elif isinstance(event, events.SequenceStartEvent):
            items: list[Node] = []
            while not isinstance(item := self.next(), events.SequenceEndEvent):
                items.append(self.node(item, place.below(len(items), self.line), depth + 1))
            node = Node(items, place, self.layer)
        else:
            node = Node(self.mapping(place, depth + 1), place, self.layer)
        if event.anchor:
            self.anchors[event.anchor] = node, self.size - before, self.deepest - depth
        self.deepest = max(self.deepest, deepest)
        return node

    def grow(self, size: int, depth: int, place: Place) -> None:
        self.size += size
        self.deepest = max(self.deepest, depth)
        if depth > limits.NESTING or self.size > limits.VALUES:
            raise place.error(TOO_DEEP if depth > limits.NESTING else TOO_MANY)

    def mapping(self, place: Place, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        last, end = "", -2
        while not isinstance(event := self.next(), events.MappingEndEvent):
            here = place._replace(line=self.line)
            name = self.node(event, here, depth).value
            key = _text(event) if isinstance(event, events.ScalarEvent) else name
            if not isinstance(key, str):
                raise here.error("a list or mapping stands where a key should; check the brackets")
            value = self.next()
            node = self.node(value, place.below(key, here.line), depth)
            if node.value is None and key[:1].isdigit() and event.start_mark.index == end + 1:
                # YAML reads {r: 0,23} as two keys. Joined again, it gets the message on decimal commas.
                entries[last] = entries[last]._replace(value=f"{entries[last].value},{key}")
                end = event.end_mark.index
            elif key == "<<" and not getattr(event, "style", None):
                for part in node.value if isinstance(node.value, list) else [node]:
                    if not isinstance(part.value, dict):
                        raise node.place.error("only mappings can be merged; write <<: *name")
                    merged = part.value | merged
            elif key in entries:
                first = f", first on line {entries[key].place.line}" if self.lines else ""
                self.problems.add(node.place, f"duplicate key{first}; keep one of the two")
            else:
                entries[key] = node
                numeric = isinstance(node.value, str) and node.value[-1:].isdigit()
                last, end = key, value.end_mark.index if numeric else -2
        return merged | entries


def _text(event: Any) -> str:
    text: str = event.value
    # JSON spells a character beyond U+FFFF as two escapes, which YAML leaves apart.
    return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16")
