"""JUnit XML, which CI services show as test results."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class Outcome(NamedTuple):
    name: str
    seconds: float
    status: str
    problems: list[str]
    caveats: Sequence[str] = ()
    """The caveats say what limits the worth of a pass."""


def write_junit(path: Path, outcomes: Sequence[Outcome]) -> None:
    suite = Element("testsuite", name="gridchorus", tests=str(len(outcomes)))
    for name, seconds, status, problems, caveats in outcomes:
        case = SubElement(
            suite, "testcase", classname="scenarios", name=_NOT_XML.sub("", name), time=f"{seconds:.3f}"
        )
        text = _NOT_XML.sub("", "\n".join(dict.fromkeys([*problems, *caveats])))
        if problems:
            tag, message = "error" if status == "failed" else "failure", _NOT_XML.sub("", problems[0])
            SubElement(case, tag, message=message).text = text
        elif caveats:  # as an attribute, since scripts take any child of a test case for a failure
            case.set("caveats", text)
    for kind in ("failure", "error"):
        suite.set(f"{kind}s", str(len(suite.findall(f"*/{kind}"))))
    path.parent.mkdir(parents=True, exist_ok=True)
    ElementTree(suite).write(path, encoding="utf-8", xml_declaration=True)
