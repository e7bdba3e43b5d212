"""The errors that users meet."""

import importlib
from pathlib import Path
from typing import Any


class InputError(Exception):
    """A scenario, option or folder is wrong. The text names place, cause and remedy; commands exit 2."""


def import_extra(module: str, extra: str) -> Any:
    """Imports an optional dependency, or says which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {error.name or module}; run: pip install 'gridchorus[{extra}]'"
        ) from None


def refuse_existing(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name, or add --force to replace it")
