"""Wording for mistakes in a scenario, shared by the reader and by what checks itself."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache

KeyPath = tuple[str | int, ...]
Finding = tuple[KeyPath, str]
"""A finding says where something is wrong, and gives the cause and the remedy."""
Findings = Iterator[Finding]


def shorten(text: str, length: int = 70) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."


def quote(text: str) -> str:
    return repr(shorten(text))


def counted(count: int, noun: str) -> str:
    """Returns a count with its noun, as in "1 tick" or "2,400 ticks"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def nearest(word: str, known: Iterable[str]) -> str | None:
    return _nearest(shorten(word).casefold(), tuple(known))


@lru_cache(maxsize=200)  # a mistake in cig_defaults comes up once for every CIG
def _nearest(word: str, known: tuple[str, ...]) -> str | None:
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word, folded, n=1)
    return folded[close[0]] if close else None


def unknown(kind: str, word: str, known: Iterable[str]) -> str:
    names = list(known)
    if close := nearest(word, names):
        remedy = f"did you mean {close!r}?"
    elif names:
        remedy = f"use one of {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}"
    else:
        remedy = "there are none here, so remove it"
    return f"unknown {kind} {quote(word)}; {remedy}"


def ignored_key(agent: str, message: str, key: str) -> str:
    return f"the {message} of agent {agent} has the unknown key {quote(key)}, which is ignored"


def check_name(kind: str, name: str, known: Collection[str], *path: str | int) -> Findings:
    if name not in known:
        yield path, unknown(kind, name, known)


def below(path: KeyPath, findings: Iterable[Finding]) -> Findings:
    return (((*path, *inner), text) for inner, text in findings)
