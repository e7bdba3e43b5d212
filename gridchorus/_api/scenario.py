"""A scenario, as the Python API shows it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from gridchorus._analysis import Modes, SteadyState, modes, steady_state
from gridchorus._api import study_arguments as arguments
from gridchorus._api.run import Run
from gridchorus._api.study_arguments import StudyOptions, count, seconds
from gridchorus._errors import InputError
from gridchorus._report import add_report
from gridchorus._report.notebook import scenario_html
from gridchorus._running.execute import execute
from gridchorus._running.plan import check_start
from gridchorus._scenario import Source, dump_spec
from gridchorus_agents.registry import DEFINED
from gridchorus_wire.mistakes import counted

if TYPE_CHECKING:
    from gridchorus._api.simulation import Simulation
    from gridchorus._api.studies import Margin, Stress, Sweep, Tuning
    from gridchorus._locality.result import Locality
    from gridchorus._studies.runner import Options


class Scenario:
    """A checked scenario, from a file, the name of a shipped one, or a mapping laid out like a file.

    Raises InputError, which lists every problem.
    """

    def __init__(self, source: str | Path | Mapping[str, Any]) -> None:
        self._use(
            Source.from_data(source, "scenario") if isinstance(source, Mapping) else Source.read(source)
        )

    def __repr__(self) -> str:
        return f"<Scenario {self._spec.name!r}: {len(self._spec.cigs)} CIGs, {self._spec.duration:g} s>"

    def _repr_html_(self) -> str:
        return scenario_html(self._spec)

    def __getstate__(self) -> tuple[Source, dict[str, Any]]:
        """A law from a file cannot be pickled by name, so a copy is read anew from what was written."""
        laws = {agent.control.law for agent in self._spec.all_agents.values()}
        return self._source, {name: DEFINED[name] for name in laws & DEFINED.keys()}

    def __setstate__(self, state: tuple[Source, dict[str, Any]]) -> None:
        self._source, laws = state
        DEFINED.update(laws)
        self._spec = self._source.resolve()

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """Returns a copy with dotted keys changed, as `--set` does: `{"communication.loss": 0.3}`."""
        copy = object.__new__(Scenario)
        copy._use(replace(self._source, changes=()).changed(changes))
        return copy

    def to_yaml(self) -> str:
        """Returns the scenario fully resolved, as a file would hold it."""
        return dump_spec(self._spec)

    def run(
        self,
        out: str | Path | None = None,
        *,
        clock: Literal["virtual", "wall"] = "virtual",
        transport: Literal["mqtt", "memory"] = "memory",
        broker: str = "auto",
        force: bool = False,
    ) -> Run:
        """Runs it into the folder `out`, or a new one under runs/.

        A run that fails or diverges is returned like any other: look at its `status`.
        """
        if clock not in ("virtual", "wall") or transport not in ("mqtt", "memory"):
            raise InputError(
                f"clock is virtual or wall, and transport mqtt or memory; got {clock!r} and {transport!r}"
            )
        folder = None if out is None else Path(out)
        run = execute(self._spec, folder, clock=clock, transport=transport, broker=broker, force=force)
        add_report(run.folder, run.status)
        if run.status == "interrupted":
            raise KeyboardInterrupt
        return Run(run.folder)

    def simulate(self) -> Run:
        """Runs it in this process and writes nothing. As with `run`, look at the result's `status`."""
        from gridchorus._running.review import review
        from gridchorus._running.stepped import simulate  # numba is slow to import

        review(store := simulate(self._spec), lambda: self._spec)
        return Run._of(store)

    def start(self) -> "Simulation":
        """Returns a run at time 0, to be stepped."""
        from gridchorus._api.simulation import Simulation

        return Simulation(self._spec)

    def steady(self, at: float | None = None) -> SteadyState:
        """Returns where it settles under all that has happened by the time `at`, or by its end."""
        return steady_state(self._spec, at)

    def modes(self, at: float | None = None) -> Modes:
        """Returns the linear model about the steady state at the time `at`, and whether it is stable."""
        return modes(self._spec, at)

    # The studies are imported when they are used, since they load scipy and matplotlib.

    def sweep(
        self,
        vary: Mapping[str, Any],
        *,
        samples: int | None = None,
        metric: str = "mean_voltage_error",
        at: float | None = None,
        **options: Unpack[StudyOptions],
    ) -> "Sweep":
        """Runs every combination of some keys' values: `{"communication.loss": [0, 0.3]}`.

        A key may instead have text such as `"normal(30 kW, 3 kW)"`, of which so many `samples` are drawn.
        """
        from gridchorus._api.studies import Sweep
        from gridchorus._studies.sweep.axes import read_axes
        from gridchorus._studies.sweep.study import sweep

        axes, (source, where) = read_axes(arguments.value_options(vary)), self._study(options)
        found = sweep(source, axes, metric, seconds(at), where, count("samples", samples))
        if found.problems:
            text = f"{counted(len(found.problems), 'run')} went wrong, such as {found.problems[0]}"
            warnings.warn(text, stacklevel=2)
        return Sweep(found)

    def margin(
        self,
        vary: Mapping[str, Any],
        *,
        stable: bool = False,
        at: float | None = None,
        points: int = 33,
        seeds: int | None = None,
        **options: Unpack[StudyOptions],
    ) -> "Margin":
        """Finds where in one key's range the expectations hold: `{"communication.delay": (0, 0.2)}`.

        With `stable`, it asks instead where `modes` says stable at the time `at`.
        """
        from gridchorus._api.studies import Margin
        from gridchorus._studies.margin import margin

        (one, *others), (source, where) = arguments.range_options(vary), self._study(options)
        if others:
            raise InputError("margin varies one key; for several, use `sweep`")
        found = margin(
            source, one, count("points", points, 2), count("seeds", seeds), stable, seconds(at), where
        )
        return Margin(found, stable)

    def tune(
        self,
        vary: Mapping[str, Any],
        minimise: str | Sequence[str],
        *,
        runs: int = 60,
        seeds: int | None = None,
        **options: Unpack[StudyOptions],
    ) -> "Tuning":
        """Chooses settings, each within its `(low, high)`, that minimise measures while expectations hold."""
        from gridchorus._api.studies import Tuning
        from gridchorus._studies.tune.study import tune

        ranges, (source, where) = arguments.range_options(vary), self._study(options)
        if not (measures := [minimise] if isinstance(minimise, str) else list(minimise)):
            raise InputError("there is nothing to minimise; name one of the scenario's measures")
        return Tuning(tune(source, ranges, measures, count("runs", runs), count("seeds", seeds), where))

    def stress(self, *, runs: int = 200, **options: Unpack[StudyOptions]) -> "Stress":
        """Searches the faults that the `stress` block allows for some that break an expectation."""
        from gridchorus._api.studies import Stress
        from gridchorus._studies.stress.study import stress

        return Stress(self._spec.name, stress(self._spec, count("runs", runs), self._study(options)[1]))

    def locality(self, *, out: str | Path | None = None, broker: str = "auto") -> "Locality":
        """Tests that each controller hears only its own device and its neighbours. `out` gets the page."""
        from gridchorus._locality.audit import audit

        arguments.refuse_unsaved(self._spec.laws())
        found = audit(self._spec, broker)
        if out is not None:
            found.save(out)
        return found

    def _study(self, options: StudyOptions) -> tuple[Source, "Options"]:
        """Returns what a study begins with. Its keys may override what `changed` has set."""
        arguments.refuse_unsaved(self._spec.laws())
        return replace(self._source, changes=()), arguments.study_options(options)

    def _use(self, source: Source) -> None:
        noted: list[str] = []
        self._source, self._spec = source, source.resolve(noted)
        check_start(self._spec)
        for note in noted:
            warnings.warn(note, stacklevel=3)
