"""Resolves a scenario for each combination of the varied values, and refuses a key that has no effect."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from gridchorus._errors import InputError
from gridchorus._scenario import Source, Spec
from gridchorus._scenario.tree import Patch
from gridchorus._studies.sweep.axes import Axes
from gridchorus_wire.notes import Note, as_note


def combinations(axes: Axes) -> list[dict[str, str]]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def changed(source: Source, values: Mapping[str, str]) -> Source:
    return source.with_options([f"{key}={value}" for key, value in values.items()], "--vary")


def variants(
    source: Source, axes: Axes, noted: list[str], points: Iterable[dict[str, str]] | None = None
) -> Iterator[tuple[dict[str, str], Spec]]:
    """Yields each combination of values with its checked scenario, and adds their notes to `noted`.

    `points` take the place of the combinations. Of their keys, those of `axes` and `seed` are set.
    After the last one, it raises InputError for a key that had no effect in any of them.
    """
    if both := axes.keys() & {one.value.key for one in source.changes if isinstance(one.value, Patch)}:
        raise InputError(f"{min(both)} is given twice, to both --set and --vary; leave one out")
    unused: dict[str, list[tuple[str, str]]] = defaultdict(list)
    count = 0
    for values in combinations(axes) if points is None else points:
        count += 1
        try:
            spec, causes = changed(source, {key: values[key] for key in axes}).examine(noted)
            if "seed" in values.keys() - axes.keys():
                spec = replace(spec, seed=int(values["seed"]))
        except InputError as error:
            raise refusal(values, error) from None
        for key, cause in zip(axes, causes[len(source.changes) :], strict=True):
            if cause:
                unused[key].append((cause, label_of(values)))
        yield values, spec
    for found in unused.values():
        cause, label = found[0]
        if len(found) == count:
            raise InputError(f"nothing was run, because a varied key changes nothing:\n{cause}")
        where = f"at {len(found)} of {count} points, such as {label}"
        noted.insert(0, Note(as_note(cause).kind, f"{cause} ({where})"))


def label_of(values: Mapping[str, str]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def refusal(values: Mapping[str, str], error: InputError) -> InputError:
    return InputError(f"nothing was run, because of the point {label_of(values)}:\n{error}")
