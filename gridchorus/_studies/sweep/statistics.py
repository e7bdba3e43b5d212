"""Sums up the samples or seeds of a sweep: means, quantiles and shares, with 95 % confidence intervals."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from scipy import stats

from gridchorus._studies.tasks import Row

_TAIL = 0.025
"""Each end of an interval is wrong with at most this probability."""
_QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}
_SHARES = ("passed", "settled", "ended_in_band")
_FIGURES = ("mean", "mean_low", "mean_high", "std", "min", "max")
_NOT_RUN: Row = {"status": "not_run"}


def statistics(runs: Sequence[tuple[Mapping[str, str], Row | None]], keys: Collection[str]) -> list[Row]:
    """Returns a row for each quantity, in each group of runs that agree in `keys`. None is a run not done."""
    groups = defaultdict(list)
    for values, row in runs:
        groups[*((key, values[key]) for key in keys)].append(row or _NOT_RUN)
    columns = dict.fromkeys(name for _, row in runs for name in row or ())
    texts = {name for _, row in runs for name, value in (row or {}).items() if isinstance(value, str)}
    names = [name for name in (*_SHARES, *columns) if name in columns and name not in (*texts, "end_s")]
    return [
        {**dict(group), **_summed_up(name, rows)}
        for group, rows in groups.items()
        for name in dict.fromkeys(names)
    ]


def _summed_up(name: str, rows: Sequence[Row]) -> Row:
    ended = Counter(row["status"] for row in rows)
    if name in _SHARES:  # a run that diverged or failed counts against the share
        values = [float(bool(row.get(name))) for row in rows if row is not _NOT_RUN]
    else:
        found = (row.get(name) for row in rows if row["status"] == "completed")
        values = [float(value) for value in found if value is not None]
    missing = len(rows) - len(values)
    counts: Row = {"quantity": name, "runs": len(rows), "values": len(values), "missing": missing}
    counts |= {status: ended[status] for status in ("diverged", "failed", "not_run")}
    figures: Row = dict.fromkeys(
        [*_FIGURES, *(f"{key}{end}" for key in _QUANTILES for end in ("", "_low", "_high"))]
    )
    if values:
        figures |= _share(values) if name in _SHARES else _spread(values, missing)
    return counts | figures | {"note": "; ".join(_caveats(rows, len(values)))}


def _caveats(rows: Sequence[Row], values: int) -> Iterator[str]:
    if values < len(rows):
        yield f"only {values} of {len(rows)} runs have a value"
    if len(rows) > 1 and rows[0] is not _NOT_RUN and all(row == rows[0] for row in rows):
        yield "every run gave the same result, so these are no independent samples"


def _share(values: Sequence[float]) -> Row:
    """Returns the share of ones, with its exact (Clopper-Pearson) interval."""
    ones, zeros = sum(values), len(values) - sum(values)
    return {
        "mean": ones / len(values),
        "mean_low": float(stats.beta.ppf(_TAIL, ones, zeros + 1)) if ones else 0.0,
        "mean_high": float(stats.beta.isf(_TAIL, ones + 1, zeros)) if zeros else 1.0,
    }


def _spread(values: Sequence[float], missing: int) -> Row:
    """Returns the mean with Student's interval, and the quantiles with intervals from order statistics."""
    ordered, count, mean = np.sort(values), len(values), float(np.mean(values))
    found: Row = {"mean": mean, "min": float(ordered[0]), "max": float(ordered[-1])}
    if count > 1:
        deviation = float(ordered.std(ddof=1))
        half = float(stats.t.isf(_TAIL, count - 1) * deviation / count**0.5)
        found |= {"std": deviation, "mean_low": mean - half, "mean_high": mean + half}
    for key, share in _QUANTILES.items():
        # A missing value could lie on either side, so it widens the interval at both ends.
        low = int(stats.binom.ppf(_TAIL, count + missing, share)) - 1 - missing
        high = int(stats.binom.isf(_TAIL, count + missing, share))
        found[key] = float(np.quantile(ordered, share))
        found[f"{key}_low"] = float(ordered[low]) if low >= 0 else None
        found[f"{key}_high"] = float(ordered[high]) if high < count else None
    return found
