"""What the benchmark found, as tables for a terminal, a notebook, a spreadsheet and a paper."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

from gridchorus._report import latex
from gridchorus._report.web import Html, join, table, tag
from gridchorus._results.folder import versions
from gridchorus._studies.benchmark import columns
from gridchorus._studies.benchmark.columns import COLUMNS, TABLES, Cell
from gridchorus._studies.benchmark.entries import Entry
from gridchorus._studies.benchmark.runs import Runs
from gridchorus._studies.benchmark.scores import FAILED, MEANINGS, Scores, Value
from gridchorus._studies.benchmark.suite import GRIDS, Suite


class Findings:
    def __init__(self, suite: Suite, entries: Sequence[Entry], runs: Mapping[str, Runs]) -> None:
        self.suite, self.entries, self.runs = suite, entries, runs
        self._scores = {
            entry.name: {trial: Scores(entry, trial, own) for trial, own in runs[entry.name].items()}
            for entry in entries
        }
        self._values = {
            name: {trial: scores.values() for trial, scores in own.items()}
            for name, own in self._scores.items()
        }
        self._cells = columns.cells(self._values)

    @property
    def failed(self) -> bool:
        """Says whether a run raised an error or gave no result. One that diverged has a result."""
        trials = (cases for own in self.runs.values() for cases in own.values())
        return any(run.status == FAILED for cases in trials for run in cases.values())

    @property
    def title(self) -> str:
        return f"gridchorus {versions()['gridchorus']} benchmark, suite {self.suite.name}"

    def rows(self) -> list[dict[str, Value]]:
        """Returns the rows of table.csv."""
        return [
            {"law": name, "suite": self.suite.name}
            | {column.name: cell.value for column, cell in row.items()}
            | {f"{column.name}_best_seed": cell.best_seed for column, cell in row.items()}
            | {"best_in": " ".join(column.name for column, cell in row.items() if cell.best)}
            for name, row in self._cells.items()
        ]

    def trial_rows(self) -> list[dict[str, Value]]:
        """Returns the rows of trials.csv, one for each entry, grid and seed."""
        return [
            dict[str, Value](law=name, grid=trial.grid.name, seed=trial.seed)
            | {column.name: column.rounded(values.get(column.key, "")) for column in COLUMNS}
            for name, own in self._values.items()
            for trial, values in own.items()
        ]

    def tables(self, mark: Callable[[str], str]) -> Iterator[tuple[str, list[str], list[list[str]]]]:
        """Yields the title, header and rows of each table. `mark` is applied to the best of each column."""
        for title, shown in TABLES.items():
            rows = [
                [name, *(mark(cell.text) if cell.best else cell.text for cell in map(row.__getitem__, shown))]
                for name, row in self._cells.items()
            ]
            yield title, ["Law", *(f"{column.title} ({column.unit})" for column in shown)], rows

    def legend(self, marked: str, title: str | None = None) -> str:
        """Says how to read the cells of one table, or of all. `marked` is how the best is shown."""
        shown = TABLES[title] if title else COLUMNS
        seen: list[Cell] = [row[column] for row in self._cells.values() for column in shown]
        sizes = [str(grid.size) for grid in self.suite.grids]
        where = (
            f"the worst of the grids of {', '.join(sizes)} CIGs" if sizes[1:] else f"on {sizes[0]} CIGs only"
        )
        text = [f"Each cell is the range over {len(self.suite.seeds)} seeds, {where}."]
        if any(column.most for column in shown):
            text.append(f"Tolerated delay, with one seed, and loss are those on {GRIDS[0].size} CIGs.")
        if any(cell.best for cell in seen):
            text.append(f"{marked} marks the best of a column, judged by the worst seed.")
        words = {cell.value for cell in seen}
        text += [f"{word.capitalize()}: {meaning}." for word, meaning in MEANINGS.items() if word in words]
        if any("/" in cell.text for cell in seen):
            text.append("A fraction counts the grids and seeds on which that was so.")
        return " ".join(text)

    def notes(self) -> list[str]:
        """Returns one remark of each kind for each entry, with the first trial that gave it."""
        notes = []
        for entry in self.entries:
            kinds: dict[str, dict[str, str]] = defaultdict(dict)
            for trial, scores in self._scores[entry.name].items():
                for kind, text in scores.remarks():
                    kinds[kind].setdefault(trial.name, text)
            notes += [f"{entry.name}: {note}" for note in entry.notes]
            for texts in kinds.values():
                (where, text), *others = texts.items()
                notes.append(f"{entry.name} on {where}{f' and {len(others)} more' * bool(others)}: {text}")
        return notes

    def latex(self) -> str:
        floats = []
        for n, (title, header, rows) in enumerate(self.tables(latex.bold), 1):
            stacked = [header[0], *(latex.stacked(*text.rsplit(" ", 1)) for text in header[1:])]
            caption = f"{title} ({self.title}). {self.legend('Bold', title)}"
            floats.append(latex.table(stacked, rows, caption=caption, label=f"tab:benchmark-{n}"))
        return "\n".join(floats)

    def html(self) -> Html:
        parts = [tag("p", self.legend("Bold"), kind="quiet")]
        for title, header, rows in self.tables(lambda text: tag("b", text, kind="good")):
            parts += [tag("h2", title), table(header, rows)]
        return join([*parts, tag("ul", *(tag("li", note) for note in self.notes()), kind="notes")])
