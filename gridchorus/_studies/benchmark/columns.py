"""The columns of the benchmark, and how the trials of an entry become one cell of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from gridchorus._studies.benchmark import suite
from gridchorus._studies.benchmark.scores import NO_AIM, SILENT, Value, badness, worst
from gridchorus._studies.benchmark.suite import Trial

_UNITS = {
    "s": ("_s", 1),
    "ms": ("_ms", 1e3),
    "mHz": ("_mhz", 1e3),
    "%": ("_percent", 100),
    "1/s": ("_per_s", 1),
}


class Column(NamedTuple):
    key: str
    title: str
    unit: str
    decimals: int = 1
    """Values are rounded to this many places, and those that are then equal tie."""
    most: float | None = None
    """If this is set, higher is better, and nothing above this was tried."""

    @property
    def name(self) -> str:
        """The column has this name in a CSV file."""
        return self.key + _UNITS[self.unit][0]

    def rounded(self, value: Value) -> Value:
        """Returns an SI value in the column's unit."""
        return value if isinstance(value, str) else round(value * _UNITS[self.unit][1] * 1.0, self.decimals)


def _peaks(key: str, title: str) -> tuple[Column, ...]:
    return (
        Column(f"{key}_frequency_peak", f"{title} peak f", "mHz", 0),
        Column(f"{key}_voltage_peak", f"{title} peak V", "%"),
        Column(f"{key}_loading_peak", f"{title} loading", "%", 0),
    )


TABLES = {
    "After a load step": (
        Column("frequency_settling", "f settles", "s"),
        Column("voltage_settling", "V settles", "s"),
        Column("frequency_peak", "Peak f error", "mHz", 0),
        Column("voltage_peak", "Peak V error", "%"),
        Column("p_sharing", "P sharing", "%"),
        Column("q_sharing", "Q sharing", "%"),
    ),
    "Recovery after each fault": tuple(
        Column(f"{kind}_recovery", title, "s") for kind, title in suite.FAULTS.items()
    ),
    "Worst excursions under faults": (*_peaks("fault", "Fault"), *_peaks("liar", "Liar")),
    "What it needs of its links": (
        Column("tolerated_delay", "Tolerated delay", "ms", 0, most=suite.DELAYS[-1]),
        Column("tolerated_loss", "Tolerated loss", "%", 0, most=suite.LOSSES[-1]),
        Column("messages", "Messages per agent", "1/s"),
        Column("bytes", "Bytes per agent", "1/s", 0),
    ),
}
COLUMNS = [column for columns in TABLES.values() for column in columns]


@dataclass(frozen=True)
class Cell:
    column: Column
    value: Value
    """This is the worst of all grids and seeds."""
    best_seed: Value
    """This is the worst of all grids with the seed that did best."""
    count: tuple[int, int]
    """The first number counts the trials that gave `value`, and the second counts all."""
    best: bool = False

    @property
    def text(self) -> str:
        """Returns the range over seeds or, if any trial has no number, the word for that and a count."""
        if isinstance(self.value, str):
            everywhere = self.count[0] == self.count[1] or self.value in (NO_AIM, SILENT)
            return self.value if everywhere else f"{self.value} {self.count[0]}/{self.count[1]}"
        ends = sorted({self.value, float(self.best_seed)})
        most = self.column.most and self.column.rounded(self.column.most)
        return "–".join("≥" * (end == most) + f"{end:.{self.column.decimals}f}" for end in ends)


def cells(values: Mapping[str, Mapping[Trial, Mapping[str, Value]]]) -> dict[str, dict[Column, Cell]]:
    """Returns the cells of each entry, from its values in each trial, with the best of each column marked."""
    found = {name: {column: _cell(column, own) for column in COLUMNS} for name, own in values.items()}
    for column in COLUMNS if len(found) > 1 else ():
        best = min((row[column].value for row in found.values()), key=lambda v: badness(v, bool(column.most)))
        if not isinstance(best, str) and (best or not column.most):  # tolerating nothing is no merit
            for row in found.values():
                row[column] = replace(row[column], best=row[column].value == best)
    return found


def _cell(column: Column, values: Mapping[Trial, Mapping[str, Value]]) -> Cell:
    own = {trial: column.rounded(row[column.key]) for trial, row in values.items() if column.key in row}
    higher = bool(column.most)
    seeds = [worst((own[one] for one in own if one.seed == trial.seed), higher) for trial in own]
    value, best_seed = worst(seeds, higher), min(seeds, key=lambda value: badness(value, higher))
    return Cell(column, value, best_seed, ([*own.values()].count(value), len(own)))
