"""Merges the layers of a scenario. A stack is all that was written for one key; later nodes override."""

import re
from collections.abc import Collection, Iterable

from gridchorus._scenario.problems import Problems
from gridchorus._scenario.tree import Node, Patch
from gridchorus_wire.mistakes import quote

Stack = list[Node]

_HEAD = re.compile(
    r"""(?:"([^"]*)"|'([^']*)'|\[([0-9]+)\]|([^.\[]*))(?:\.(?=.)|(?=\[[0-9]+\])|\Z)""", re.DOTALL
)


def live(stack: Stack) -> Stack:
    """Returns the part of the stack that comes after its last null."""
    for index in reversed(range(len(stack))):
        if stack[index].value is None:
            return stack[index + 1 :]
    return stack


def keyword(word: str, known: Collection[str]) -> str | None:
    """Returns the known word that `word` spells. Letter case matters only where two would match."""
    if word in known:
        return word
    matches = [name for name in known if name.casefold() == word.strip().casefold()]
    return matches[0] if len(matches) == 1 else None


def entries(node: Node, names: Iterable[str] = ()) -> dict[str, Node]:
    """Returns a mapping's entries. A dotted key is one entry, split after the longest fitting name."""
    if not isinstance(node.value, Patch):
        return node.value if isinstance(node.value, dict) else {}
    key, value = node.value
    if fitting := [name for name in names if f"{key}.".startswith(f"{name}.")]:
        head = max(fitting, key=len)
        rest = key[len(head) + 1 :]
    elif match := _HEAD.match(key):
        head, rest = match[match.lastindex or 0], key[match.end() :]
    else:
        head, rest = key, ""
    return {head: node._replace(value=Patch(rest, value)) if rest else value}


def under(stack: Stack, key: str) -> Stack:
    """Returns what the stack's mappings hold for one keyword, nulls included."""
    return [child for node in live(stack) for word, child in entries(node).items() if keyword(word, [key])]


def given(stack: Stack, key: str) -> Stack:
    """Returns what the stack's mappings hold for one keyword, after the last null."""
    return live(under(stack, key))


def by_name(stack: Stack, problems: Problems) -> dict[str, Stack]:
    """Returns a stack for each named entry of the merged mappings. A null removes an entry."""
    merged: dict[str, Stack] = {}
    for node in stack:
        for name, child in entries(node, merged).items():
            if child.value is not None:
                merged.setdefault(name, []).append(child)
            elif merged.pop(name, None) is None:
                text = f"{quote(name)} is empty, and there is no inherited entry of that name to remove"
                problems.add(child.place, f"{text}; fill it in or delete it")
    return merged


def by_index(stack: Stack, problems: Problems) -> list[Stack]:
    """Returns a stack for each item of the last list, with the later changes to that item."""
    start = max((i for i, node in enumerate(stack) if not isinstance(node.value, Patch)), default=0)
    items: list[Stack] = []
    for node in stack[start:]:
        if isinstance(node.value, list):
            items = [[child] for child in node.value]
            continue
        ((word, child),) = entries(node).items()
        index = int(word) if re.fullmatch(r"[0-9]{1,9}", word) else -1
        if not 0 <= index < len(items) + (child.value is not None):
            text = f"the list has no item {quote(word)}; it has {len(items)}, counted from 0"
            problems.add(node.place, f"{text}, and index {len(items)} adds one")
        elif isinstance(child.value, Patch) and index < len(items):
            items[index].append(child)
        else:
            items[index : index + 1] = [] if child.value is None else [[child]]
    return items
