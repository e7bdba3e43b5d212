"""Turns the arguments of a study in Python into what its command would have been given."""

import json
import os
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from gridchorus._errors import InputError
from gridchorus._scenario import scalars
from gridchorus_agents import Law
from gridchorus_agents.registry import DEFINED, name_of
from gridchorus_wire.units import Quantity

if TYPE_CHECKING:
    from gridchorus._studies.runner import Options


class StudyOptions(TypedDict, total=False):
    """These keywords of every study are the command line's options of the same names."""

    out: str | os.PathLike[str] | None
    force: bool
    workers: int | None
    scheduler: str | None


def study_options(given: StudyOptions) -> "Options":
    from gridchorus._studies.runner import Options

    if wrong := given.keys() - StudyOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(wrong)!r}")
    out, scheduler, workers = given.get("out"), given.get("scheduler"), count("workers", given.get("workers"))
    if workers and scheduler:
        raise InputError("a scheduler has its own workers; leave out `workers`")
    return Options(None if out is None else Path(out), given.get("force", False), scheduler, workers)


def count(name: str, value: Any, least: int = 1) -> Any:
    """Returns a whole number of at least `least`, or None for None."""
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least
    ):
        raise InputError(f"{name} is {value!r}; give a whole number of at least {least}")
    return value if value is None else int(value)


def seconds(at: float | str | None) -> float | None:
    try:
        return None if at is None else scalars.number(str(at), Quantity("s"))
    except ValueError as error:
        raise InputError(f"at: {error}") from None


def value_options(vary: Mapping[str, Any]) -> list[str]:
    """Returns `KEY=V1,V2,...` for each key. Text is taken as the command line would take it."""
    return [f"{key}={','.join(texts)}" for key, texts in _texts(vary, '{"communication.loss": [0, 0.3]}')]


def range_options(vary: Mapping[str, Any]) -> list[str]:
    """Returns `KEY=LOW:HIGH` for each key."""
    return [f"{key}={':'.join(texts)}" for key, texts in _texts(vary, '{"communication.delay": (0, 0.2)}')]


def _texts(vary: Mapping[str, Any], example: str) -> list[tuple[str, list[str]]]:
    if not (isinstance(vary, Mapping) and vary):
        raise InputError(f"`vary` maps each key to its values, as in {example}")
    found = []
    for key, values in vary.items():
        several = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        texts = [_text(key, value) for value in (values if several else [values])]
        if not texts:
            raise InputError(f"{key} has no values; give some, as in {example}")
        found.append((key, texts))
    return found


def _text(key: str, value: Any) -> str:
    def plain(other: Any) -> Any:
        if hasattr(other, "tolist"):  # from numpy
            return other.tolist()
        raise InputError(f"{key}: {other!r} cannot be varied; give numbers, text, lists or dicts")

    if isinstance(value, type) and issubclass(value, Law):
        refuse_unsaved([name := name_of(value)])
        return name
    return (
        str(value) if isinstance(value, str | Path) else json.dumps(value, default=plain, ensure_ascii=False)
    )


def refuse_unsaved(laws: Iterable[str]) -> None:
    """Raises InputError for a law that the other processes of a study could not load."""
    for name in DEFINED.keys() & laws:
        law = DEFINED[name].__name__
        raise InputError(
            f"the law {law} exists only in this process, and a study runs in others; save it in a file "
            f'(in a notebook, begin its cell with %%writefile my_law.py) and name it as "my_law.py:{law}"'
        )
