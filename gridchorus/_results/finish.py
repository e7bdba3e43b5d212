"""Completes a run's summary once the plant has stopped: true status and metrics."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gridchorus._results.folder import versions
from gridchorus._results.judge import judge
from gridchorus._results.store import FolderStore, Store, last_time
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
) -> FolderStore:
    """`status` and `message` are how the run ended as seen from outside the plant."""
    store = FolderStore(folder)
    summary = store.summary
    if not summary["finished"]:
        summary |= {"status": status or "failed", "message": message or "the plant ended without a word"}
        summary |= {"finished": True, "time_s": last_time(folder)}
    elif status == "failed" and summary["status"] == "interrupted":  # the launcher stopped the plant
        summary |= {"status": status, "message": f"at {summary['time_s']:g} s: {message}"}
    summary |= facts or {}
    if incidents:
        summary["incidents"] = summary.get("incidents", {}) | dict.fromkeys(incidents, 1)
    summary["versions"] = versions()
    _fill_in(store)
    write_summary(folder, summary)
    return store


def judged(store: Store) -> Store:
    """A copy in which whatever the summary of an unfinished, killed or older run lacks is worked out."""
    if "worst" not in store.summary.get("metrics", ()):
        store = copy.copy(store)
        store.summary = dict(store.summary)
        if "time_s" not in store.summary:
            store.summary["time_s"] = max((float(rows.time[-1]) for rows in store.rows()), default=0.0)
        _fill_in(store)
    return store


def _fill_in(store: Store) -> None:
    if "events" not in store.summary:  # the plant could not say what had happened
        period = store.setup.communication.period
        timeline = Timeline(map(event_from_data, _scheduled(store)), period)
        due = timeline.due(first_tick(store.summary["time_s"], period)) if store.summary["time_s"] else ()
        store.summary["events"] = [event_to_data(event) for _, _, event in due]
    judge(store)


def _scheduled(store: Store) -> Sequence[dict[str, Any]]:
    """scenario.yaml has the dashboard's events too. It is read as plain YAML, which runs no law's code."""
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    if not isinstance(store, FolderStore):  # the folder may hold another run by now
        return store.setup.events
    try:
        events = YAML(typ="safe").load(store.folder / "scenario.yaml")["events"] or ()
        return [event_to_data(event_from_data(event)) for event in events]
    except (OSError, YAMLError, KeyError, TypeError, ValueError, AttributeError):
        return store.setup.events
