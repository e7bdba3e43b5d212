"""Reads the fields of a MATPOWER case from an .m file, each as a list of rows of plain cells.

An .m file is a program. It is never run, so any statement that is not recognised here is refused.
"""

import codecs
import re
from collections.abc import Iterator
from typing import Any

from gridchorus._errors import InputError
from gridchorus_wire.mistakes import quote, shorten

Fields = dict[str, list[list[Any]]]
RESAVE = "if you trust it, have MATPOWER write it out with savecase('new.mat', loadcase('NAME'))"
LOADS_IN_KW, BRANCHES_IN_OHM = "loads in kW", "branches in ohm"

_TOKEN = re.compile(r"""'[^'\n]*'|"[^"\n]*"|%.*|\.\.\..*\n?|[^'"%.\[\]{}();\n]+|[\s\S]""")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[Ii]nf|NaN|nan)", re.ASCII)
_TEXT = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
_FIELD = re.compile(rf"mpc\.([\w.]+)\s*=\s*(\[[^][]*\]|\{{(?:{_TEXT}|[\s,;])*+\}}|{_TEXT}|{_NUMBER.pattern})")
"""This matches a field that is set to a matrix, a list of texts, a text or a number."""
_BUS_NAMES = "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
_BRANCH_NAMES = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST"
_CONVERSIONS = {
    f"[{_BUS_NAMES} LAM_P LAM_Q MU_VMAX MU_VMIN] = idx_bus": ("idx_bus", ()),
    f"[{_BRANCH_NAMES} ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX] = idx_brch": ("idx_brch", ()),
    "Vbase = mpc.bus(1, BASE_KV) * 1e3": ("Vbase", ("bus", "idx_bus")),
    "Sbase = mpc.baseMVA * 1e6": ("Sbase", ("baseMVA",)),
    "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase)": (
        BRANCHES_IN_OHM,
        ("branch", "idx_brch", "Vbase", "Sbase"),
    ),
    "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3": (LOADS_IN_KW, ("bus", "idx_bus")),
}
"""MATPOWER's distribution cases end with these statements. Each defines one name and needs others."""


def read(source: str, content: bytes) -> tuple[Fields, set[str]]:
    """Returns the fields, and those of LOADS_IN_KW and BRANCHES_IN_OHM that the file converts from."""
    conversions = {_squeezed(text): meaning for text, meaning in _CONVERSIONS.items()}
    fields: Fields = {}
    defined: set[str] = set()
    statements = list(_statements(source, _decoded(content)))
    if statements and statements[-1][1] in ("end", "return"):
        statements.pop()
    for n, (line, statement) in enumerate(statements):
        place = f"{source}, line {line}"
        if not n and statement.startswith("function"):
            if not re.fullmatch(r"function\s+mpc\s*=\s*\w+\s*(\(\s*\))?", statement):
                raise InputError(f"{place}: the function does not return mpc, as version 2 does; {RESAVE}")
            continue
        name, needs = conversions.get(_squeezed(statement), ("", ()))
        if field := _FIELD.fullmatch(statement):
            name = field[1]
            fields[name] = _matrix(field[2])
        if not name or not defined.issuperset(needs):
            text = quote(" ".join(statement.split()))
            raise InputError(f"{place}: {text} is code, which import does not run; {RESAVE}")
        if name in defined:
            raise InputError(f"{place}: this sets {shorten(name)} a second time; remove one of the two")
        defined.add(name)
    return fields, defined & {LOADS_IN_KW, BRANCHES_IN_OHM}


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", "replace")
    else:  # other encodings differ only in comments and names
        text = content.decode("utf-8-sig", "replace")
    return re.sub(r"\r\n?", "\n", text)


def _statements(source: str, text: str) -> Iterator[tuple[int, str]]:
    """Yields each statement, without comments, after the number of its first line."""
    lines, comments = text.split("\n"), 0
    for n, content in enumerate(lines):
        comments += content.strip() == "%{"
        if comments:
            lines[n], comments = "", comments - (content.strip() == "%}")
    parts: list[str] = []
    line = first = 1
    depth = 0
    for token in _TOKEN.findall("\n".join(lines) + "\n"):
        if token in (";", "\n") and depth <= 0:
            if parts:
                yield first, "".join(parts).strip()
            parts, depth = [], 0
        elif not token.startswith("%") and (parts or token.strip()):
            first = first if parts else line
            depth += (token in ("[", "{", "(")) - (token in ("]", "}", ")"))
            parts.append(" " if token.startswith("...") else token)
        line += token.endswith("\n")
    if parts:
        raise InputError(
            f"{source}, line {first}: a bracket that opens here is never closed; is the file whole?"
        )


def _squeezed(statement: str) -> str:
    return re.sub(r"[\s,]", "", statement)


def _matrix(text: str) -> list[list[Any]]:
    if text.startswith(("{", "'", '"')):
        return [[quoted[1:-1].replace("''", "'")] for quoted in re.findall(_TEXT, text)]
    rows = (row.replace(",", " ").split() for row in re.split(r"[;\n]", text.strip("[]")))
    return [list(map(_cell, row)) for row in rows if row]


def _cell(word: str) -> Any:
    if not _NUMBER.fullmatch(word):
        return word
    return int(number) if (number := float(word)).is_integer() else number
