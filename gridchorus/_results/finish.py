"""Completes a run's summary once the plant has stopped: true status and metrics."""

import copy
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gridchorus._results.folder import versions
from gridchorus._results.judge import judge
from gridchorus._results.store import FolderStore, Store, last_time
from gridchorus._results.summary import is_judged
from gridchorus_plant.recording.recorder import write_summary
from gridchorus_wire.events import event_from_data, event_to_data
from gridchorus_wire.timeline import Timeline
from gridchorus_wire.units import first_tick


def finish(
    folder: Path,
    status: str | None = None,
    message: str = "",
    facts: Mapping[str, Any] | None = None,
    incidents: Sequence[str] = (),
    review: Callable[[Store], None] = lambda store: None,
) -> FolderStore:
    """Judges the run in `folder` and writes its summary, which `review` may first amend.

    `status` and `message` are how the run ended as seen from outside the plant.
    """
    store = FolderStore(folder)
    summary = store.summary
    if not summary.finished:
        store.amend(status=status or "failed", message=message or "the plant ended without a word")
        store.amend(finished=True, time_s=last_time(folder))
    elif status == "failed" and summary.status == "interrupted":  # the launcher stopped the plant
        store.amend(status=status, message=f"at {summary.time_s:g} s: {message}")
    if incidents:
        store.amend(incidents=summary.incidents | dict.fromkeys(incidents, 1))
    store.amend(**facts or {}, versions=versions())
    _fill_in(store)
    review(store)
    write_summary(folder, store.data)
    return store


def add_notes(store: FolderStore, notes: Sequence[str]) -> None:
    """Adds to a finished run what was noted while its scenario was read, such as dropped expectations."""
    if notes:
        store.amend(notes=[*notes, *store.summary.notes])
        write_summary(store.folder, store.data)


def judged(store: Store) -> Store:
    """Returns the run, or if it is unfinished, killed or older, a copy whose summary has been worked out."""
    if not is_judged(store.data):
        store = copy.copy(store)
        if "time_s" not in store.data:
            store.amend(time_s=max((float(rows.time[-1]) for rows in store.rows()), default=0.0))
        _fill_in(store)
    return store


def _fill_in(store: Store) -> None:
    if "events" not in store.data:  # the plant could not say what had happened
        period, end = store.setup.communication.period, store.summary.time_s
        timeline = Timeline(map(event_from_data, _scheduled(store)), period)
        due = timeline.due(first_tick(end, period)) if end else ()
        store.amend(events=[event_to_data(event) for _, _, event in due])
    judge(store)


def _scheduled(store: Store) -> Sequence[dict[str, Any]]:
    """Returns the events of scenario.yaml, the dashboard's too. Reading plain YAML runs no law's code."""
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    if not isinstance(store, FolderStore):  # the folder may hold another run by now
        return store.setup.events
    try:
        events = YAML(typ="safe").load(store.folder / "scenario.yaml")["events"] or ()
        return [event_to_data(event_from_data(event)) for event in events]
    except (OSError, YAMLError, KeyError, TypeError, ValueError, AttributeError):
        return store.setup.events
