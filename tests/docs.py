"""The fenced blocks of a documentation page, so that tests can run what the page shows."""

import re
import shlex

from support import ROOT

_FENCE = re.compile(r"^```(\w*)[^\n]*\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def blocks(page, language):
    """The text of each block in `language`, in order. `page` is a path from the repository's root."""
    text = (ROOT / page).read_text(encoding="utf-8")
    found = [body for kind, body in _FENCE.findall(text) if kind == language]
    assert found, f"{page} has no {language} block"
    return found


def block(page, language, containing):
    """The one block in `language` that holds the text `containing`."""
    found = [body for body in blocks(page, language) if containing in body]
    assert len(found) == 1, f"{page} has {len(found)} {language} blocks with {containing!r}"
    return found[0]


def commands(text):
    """The arguments of each `gridchorus` line in a shell block, ready for `support.cli`."""
    lines = [shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines()]
    return [words[1:] for words in lines if words[:1] == ["gridchorus"]]
