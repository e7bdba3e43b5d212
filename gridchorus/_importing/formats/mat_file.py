"""Reads the fields of a MATPOWER case from a .mat file.

scipy reads it in a process of its own, because a damaged file can crash its reader.
"""

import io
import json
import subprocess
import sys
import warnings
from typing import Any

from gridchorus._errors import InputError
from gridchorus._importing.cells import Unusable
from gridchorus._importing.formats.m_file import RESAVE, Fields
from gridchorus_wire.mistakes import shorten

_DEADLINE = 120


def read(source: str, content: bytes) -> Fields:
    # -P keeps the working directory, and so whatever came with the file, off the path of imports.
    command = [sys.executable, "-P", "-c", f"import {__name__} as reader; reader.main()"]
    try:
        done = subprocess.run(command, input=content, capture_output=True, timeout=_DEADLINE, check=False)
    except subprocess.TimeoutExpired:
        raise InputError(f"{source}: scipy has not read it after {_DEADLINE} s; {RESAVE}") from None
    last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    found = _damaged(last or "it crashed scipy's reader") if done.returncode else json.loads(done.stdout)
    if isinstance(found, str):
        raise InputError(f"{source} {found}")
    other = [[Unusable("no plain matrix of real numbers")]]
    return {name: other if rows is None else rows for name, rows in found.items()}


def main() -> None:
    json.dump(_fields(sys.stdin.buffer.read()), sys.stdout)


def _fields(content: bytes) -> dict[str, Any] | str:
    """Returns the fields of the file's one case, or a text with the cause and remedy if that fails."""
    from scipy.io import loadmat

    try:
        with warnings.catch_warnings(action="error"):
            variables = loadmat(io.BytesIO(content))
    except NotImplementedError:
        return "is a MAT-file of version 7.3; save it with save -v7"
    except Exception as error:  # scipy lets out whatever its parsers raise
        return _damaged(str(error))
    structs = (value for value in variables.values() if hasattr(value, "dtype"))
    cases = [case for struct in structs if "bus" in (struct.dtype.names or ()) for case in struct.flat]
    if len(cases) != 1:
        return f"holds {len(cases)} cases as structs; save one, named mpc, in a file of its own"
    return {name: _rows(cases[0][name]) for name in cases[0].dtype.names}


def _damaged(cause: str) -> str:
    return f"is damaged or no MAT-file ({shorten(cause)}); {RESAVE}"


def _rows(array: Any) -> list[list[Any]] | None:
    kind = array.dtype.kind if hasattr(array, "flat") else "sparse"
    if kind in ("f", "i", "u") and array.ndim == 2:
        return list(array.tolist())
    if kind == "U":
        return [[str(text)] for text in array.flat]
    if kind == "O" and all(getattr(item, "dtype", array.dtype).kind == "U" for item in array.flat):
        return [["".join(item.flat)] for item in array.flat]
    return None if array.size else []
