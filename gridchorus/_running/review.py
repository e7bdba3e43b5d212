"""Checks a finished run for what its own trace cannot show."""

from collections.abc import Callable, Iterable
from pathlib import Path

from gridchorus._results.store import Store
from gridchorus._running.rest import review_rest
from gridchorus._running.step_review import review_step
from gridchorus._scenario import Source, Spec


def review(run: Store, scenario: Callable[[], Spec], planned_notes: Iterable[str] = ()) -> None:
    """Amends the summary of a run that followed `scenario`, which is called only if something is in doubt."""
    review_rest(run, scenario, planned_notes)
    review_step(run, scenario)


def stored_scenario(folder: Path) -> Spec:
    """Returns the scenario of a run folder, which has the events that were added during the run."""
    return Source.read(folder / "scenario.yaml").resolve()
