"""Says what has changed in a run since an earlier run of its scenario, its baseline."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from gridchorus._errors import InputError
from gridchorus._results.store import FolderStore
from gridchorus._results.table import Floats
from gridchorus._results.wording import listed, with_unit
from gridchorus_wire.mistakes import shorten

_TABLES = ("trace", "waveforms")
_UNITS = {"v": "V", "hz": "Hz", "w": "W", "var": "var", "a": "A", "deg": "degrees"}
"""A column's name ends in its unit."""
_STATES = ("island", "alive", "closed")
_ROUNDING = 1e-9
"""A difference this small is rounding, even in a column that is otherwise zero."""
_NAMED = 5


class Comparison(NamedTuple):
    word: str
    """The word is `same`, `within tolerance`, `CHANGED` or `MISSING`."""
    problems: list[str]
    """These differences fail the test."""
    remarks: list[str]
    """These lines say what else differs."""


class _Difference(NamedTuple):
    size: float
    """The size is a part of the quantity's scale, or infinity if the two cannot be compared."""
    text: str


def find_baselines(folder: Path, names: Iterable[str]) -> dict[str, FolderStore]:
    """Returns the latest run in `folder` of each named scenario that has one.

    Raises InputError for a run that is damaged or was cut short, and never takes an older one in its place.
    """
    try:
        folders = [folder] if _holds_a_run(folder) else sorted(filter(_holds_a_run, folder.iterdir()))
    except OSError as error:
        raise InputError(f"cannot read the baseline {folder}: {error.strerror}") from None
    if not folders:
        raise InputError(f"the baseline {folder} holds no runs; make them with `test --out {folder}`")
    latest = {run.setup.name: run for run in sorted(map(FolderStore, folders), key=_began)}
    found = {name: latest[name] for name in names if name in latest}
    for run in found.values():
        if run.status not in ("completed", "diverged"):
            raise InputError(f"{run.folder} is no baseline, as its status is {run.status}; remove it")
        _columns(run)  # so that damage is found before anything is run
    return found


def compare(run: FolderStore, baseline: FolderStore | None, tolerance: float) -> Comparison:
    """Holds a run against its baseline. Each quantity may differ by `tolerance` times its scale."""
    if baseline is None:
        return Comparison("MISSING", ["the baseline has no run of this name; add one with --out"], [])
    differences = sorted(_differences(run, baseline, tolerance), key=lambda one: -one.size)
    beyond = [one.text for one in differences if one.size > tolerance]
    remarks = list(_other_changes(run, baseline))
    if beyond:
        more = [f"and {len(beyond) - _NAMED} more differences"] * (len(beyond) > _NAMED)
        return Comparison("CHANGED", [f"changed since {baseline.folder}", *beyond[:_NAMED], *more], remarks)
    if differences:
        largest = f"within tolerance of {baseline.folder}; at the most, {differences[0].text}"
        return Comparison("within tolerance", [], [largest, *remarks])
    return Comparison("same", [], remarks)


def _holds_a_run(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("summary.json", "setup.json", "trace.csv"))


def _began(run: FolderStore) -> float:
    """Returns when a run began. One that does not say may be the latest, and so counts as that."""
    began = run.data.get("timing", {}).get("first_tick_unix_s")
    return began if isinstance(began, float) else math.inf


def _columns(run: FolderStore) -> dict[str, dict[str, Floats]]:
    return {name: table.by_column() for name in _TABLES if (table := run.table(name))}


def _differences(run: FolderStore, baseline: FolderStore, tolerance: float) -> Iterator[_Difference]:
    if run.status != baseline.status:
        yield _Difference(math.inf, f"its status is {run.status}, and was {baseline.status}")
    new, old = _columns(run), _columns(baseline)
    for name in _TABLES:
        if name in new and name in old:
            for size, text in _in_table(new[name], old[name], baseline, tolerance):
                yield _Difference(size, f"{name}.csv: {text}")
        elif name in new or name in old:
            yield _Difference(math.inf, f"{name}.csv is {'new' if name in new else 'gone'}")
    # Peaks are taken at every integration step, so they show what passes between two rows.
    for device, peaks in baseline.summary.peaks.items():
        for key, was in peaks.items():
            now = run.summary.peaks.get(device, {}).get(key, was)
            scale = baseline.setup.grid.voltage if key == "peak_v" else 1.0
            if abs(now - was) > _ROUNDING:
                yield _Difference(
                    abs(now - was) / scale, f"{key} of {device} is {now:.6g}, and was {was:.6g}"
                )


def _in_table(
    new: dict[str, Floats], old: dict[str, Floats], baseline: FolderStore, tolerance: float
) -> Iterator[_Difference]:
    for word, these, those in (("new", new, old), ("gone", old, new)):
        if names := [name for name in these if name not in those]:
            yield _Difference(math.inf, f"these columns are {word}: {listed(names)}")
    time, earlier = new["time_s"], old["time_s"]
    rows = min(len(time), len(earlier))
    if len(time) != len(earlier):
        yield _Difference(math.inf, f"it has {len(time):,} rows, and had {len(earlier):,}")
    if not np.allclose(time[:rows], earlier[:rows], rtol=0, atol=_ROUNDING):
        yield _Difference(math.inf, "its rows are at other times, so no values were compared")
        return
    for name in (name for name in old if name in new):
        now, was = new[name][:rows], old[name][:rows]
        with np.errstate(all="ignore"):
            gap = np.where((now == was) | (np.isnan(now) & np.isnan(was)), 0, abs(now - was))
            sizes = np.where(gap <= _ROUNDING, 0, gap / _scale(name, old, baseline))
        sizes[np.isnan(sizes)] = math.inf  # only one of the two is a number
        if sizes.any():
            n, unit = int(sizes.argmax()), _unit(name)
            text = f"{name} is {now[n]:.7g} at {time[n]:g} s, and was {was[n]:.7g}"
            if math.isfinite(sizes[n]):
                text += f", which is {f'{gap[n]:.3g} {unit}'.strip()} or {100 * sizes[n]:.3g} % apart"
            if sizes[n] > tolerance:
                text += f"; first beyond tolerance at {time[(sizes > tolerance).argmax()]:g} s"
            yield _Difference(float(sizes[n]), text)


def _unit(column: str) -> str:
    return _UNITS.get(column.rpartition("_")[2], "")


def _scale(column: str, table: dict[str, Floats], baseline: FolderStore) -> float:
    """Returns what the tolerance of a column is a part of. A scale of zero allows no difference."""
    device, _, key = column.rpartition(".")
    former = baseline.setup.formers.get(device)
    if key in _STATES:
        return 0.0
    if key in ("p_w", "q_var"):
        if former and former.rating > 0:
            return former.rating
        return _largest(table.get(f"{device}.{power}", table[column]) for power in ("p_w", "q_var"))
    fixed = {"V": baseline.setup.grid.voltage, "Hz": 1.0, "degrees": math.degrees(1)}
    return fixed.get(_unit(column)) or _largest([table[column]])


def _largest(columns: Iterable[Floats]) -> float:
    return max(float(abs(values[np.isfinite(values)]).max(initial=0)) for values in columns)


def _other_changes(run: FolderStore, baseline: FolderStore) -> Iterator[str]:
    """Yields the changes that explain a difference or follow from one, and are held to no tolerance."""
    new, old = run.summary, baseline.summary
    try:
        keys = _changed_keys(_scenario(run), _scenario(baseline))
    except (OSError, YAMLError, ValueError):
        keys = [f"it is not known how, as scenario.yaml in {baseline.folder} cannot be read"]
    if keys:
        yield f"the scenario differs: {listed(keys, 3, '; ')}"
    for name, measure in run.setup.measures.items():
        now, was = (with_unit(one.measures.get(name), measure.unit) for one in (new, old))
        if name in old.measures and now != was:
            yield f"the measure {name} is {now}, and was {was}"
    if new.sent and old.sent and new.sent.messages != old.sent.messages:
        yield f"the agents sent {new.sent.messages:,} messages, and had sent {old.sent.messages:,}"


def _scenario(run: FolderStore) -> Any:
    """Returns scenario.yaml as plain data, so that no law of an earlier run is ever loaded."""
    return YAML(typ="safe").load(run.folder / "scenario.yaml")


def _changed_keys(new: Any, old: Any, key: str = "") -> list[str]:
    if isinstance(new, dict) and isinstance(old, dict):
        inner = (_changed_keys(new.get(k), old.get(k), f"{key}.{k}".lstrip(".")) for k in old | new)
        return [text for texts in inner for text in texts]
    if new == old:
        return []
    if isinstance(new, dict | list) or isinstance(old, dict | list):
        return [f"{key or 'all of it'} has changed"]
    return [f"{key} is {shorten(str(new), 40)}, and was {shorten(str(old), 40)}"]
