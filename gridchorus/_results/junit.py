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


def write_junit(path: Path, outcomes: Sequence[Outcome]) -> None:
    suite = Element("testsuite", name="gridchorus", tests=str(len(outcomes)))
    for name, seconds, status, problems in outcomes:
        case = SubElement(
            suite, "testcase", classname="scenarios", name=_NOT_XML.sub("", name), time=f"{seconds:.3f}"
        )
        if problems:
            lines = [_NOT_XML.sub("", problem) for problem in problems]
            SubElement(case, "error" if status == "failed" else "failure", message=lines[0]).text = "\n".join(
                lines
            )
    for kind in ("failure", "error"):
        suite.set(f"{kind}s", str(len(suite.findall(f"*/{kind}"))))
    path.parent.mkdir(parents=True, exist_ok=True)
    ElementTree(suite).write(path, encoding="utf-8", xml_declaration=True)
