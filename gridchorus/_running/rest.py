"""Checks the stability of a point at which a run rests, where the run itself cannot have shown it.

Nothing excites an unstable mode while a run stays at its operating point, or while equal units stay exactly
alike. Only such intervals are handed to `modes`, so an ordinary run pays for one pass over its trace.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from gridchorus._analysis import modes
from gridchorus._errors import InputError
from gridchorus._results.store import Store
from gridchorus._results.summary import Interval
from gridchorus._results.table import Floats
from gridchorus._scenario import Spec
from gridchorus_plant.devices.base import SECTIONS, Device
from gridchorus_plant.devices.inverter import Converter
from gridchorus_wire.events import Event, event_from_data
from gridchorus_wire.notes import Note, as_note

_STILL, _ALIKE = 1e-4, 1e-7
"""A run that moves by less than the first, per unit, is still, and units within the second are alike."""
_SAMPLES, _STATES = 8, 600
"""Units are compared so often in an interval, and models are checked up to this size."""
_CLEARED, _MOST = 3, 20
"""Checking goes back from the end, until this many intervals were not unstable or this many were checked."""
_SYMMETRIC = "stay exactly alike"


def review_rest(run: Store, scenario: Callable[[], Spec], planned_notes: Iterable[str] = ()) -> None:
    """Marks the settled intervals whose point is unstable. `scenario` is called only if one is in doubt.

    `planned_notes` are the notes of the run's plan, whose kinds a stored summary has lost.
    """
    metrics, notes = run.summary.metrics, list[Note]()
    step_hides = any(
        as_note(note).kind == "hidden by the step" for note in (*planned_notes, *run.summary.notes)
    )
    unstable = 0
    for checked, (interval, why) in enumerate(_doubtful(run, step_hides)):
        if checked - unstable == _CLEARED or checked == _MOST:
            if unstable or why.endswith(_SYMMETRIC):
                text = f"stability was not checked up to {interval.to_s:g} s, where {why}; ask `modes`"
                notes.append(Note("stability unknown", text))
            break
        span = f"from {interval.from_s:g} s to {interval.to_s:g} s the run rests"
        try:
            spec, at = scenario(), interval.to_s - run.setup.communication.period
            found = modes(replace(spec, events=(*spec.events, *_trips(run))), at, most_states=_STATES)
        except InputError:
            found = None
        if (
            found
            and found.least_damped
            and found.stable is False
            and (mode := found.least_damped[0]).rate.real > 0
        ):
            interval.settled, interval.unstable, unstable = False, True, unstable + 1
            text = f"a mode grows at {mode.rate.real:.3g}/s at {mode.frequency:.3g} Hz"
            notes.append(Note("unstable", f"{span} at an unstable point, only because {why}: {text}"))
        elif not (found and found.stable) and why.endswith(_SYMMETRIC):
            text = f"{span} while {why}, which would hide an instability; ask `modes`, or disturb one of them"
            notes.append(Note("stability unknown", text))
    if notes:
        run.amend(metrics=metrics, notes=[*run.summary.notes, *reversed(notes)])


def _doubtful(run: Store, step_hides: bool) -> Iterator[tuple[Interval, str]]:
    """Yields the settled intervals that show nothing of some mode, the last first, each with the reason."""
    intervals = [one for one in run.summary.metrics.intervals if one.settled]
    half, grid = run.setup.communication.period / 2, run.setup.grid
    extremes, alike = defaultdict[int, list[Floats]](list), dict[int, str]()
    for rows in run.rows() if intervals else ():
        size = np.maximum(np.hypot(rows.p, rows.q), 1e-9)
        values = np.stack([rows.v / grid.voltage, rows.p / size, rows.q / size, np.log(size), rows.f], axis=1)
        for n, interval in enumerate(intervals):
            times = np.linspace(interval.from_s - half, interval.to_s - 3 * half, _SAMPLES + 1)
            if len(own := values[slice(*np.searchsorted(rows.time, [times[0], times[-1] + 2 * half]))]):
                extremes[n] += [own.min(axis=0), own.max(axis=0)]
            for row in np.searchsorted(
                rows.time, times[1:][(times[1:] > rows.time[0]) & (times[1:] <= rows.time[-1])]
            ):
                # Units that differ only in size have the same voltage and power factor.
                if pair := _alike(values[row, :3].T, [*run.setup.formers], rows.on[row] & (rows.v[row] > 0)):
                    alike[n] = pair
    for n, interval in reversed([*enumerate(intervals)]):
        if pair := alike.get(n) or _equal_devices(run, interval.to_s - half):
            yield interval, f"{pair} {_SYMMETRIC}"
        elif n in extremes and np.ptp(extremes[n], axis=0).max() < _STILL:
            yield interval, "nothing disturbed it"
        elif step_hides:
            yield interval, "the integration step damps fast modes"


def _alike(values: Floats, names: list[str], counted: Floats) -> str:
    """Names two of the counted rows that have the same values, or returns an empty string."""
    order = [n for n in np.argsort(values.sum(axis=1), kind="stable") if counted[n]]
    same = np.flatnonzero(abs(np.diff(values[order], axis=0)).max(axis=1) < _ALIKE)
    return " and ".join(sorted(names[n] for n in order[same[0] :][:2])) if len(same) else ""


def _equal_devices(run: Store, time: float) -> str:
    """Names two generators or other devices with dynamics that have equal settings and bus voltages."""
    groups, grid = defaultdict[str, dict[str, str]](dict), run.setup.grid
    for named in grid.devices().values():
        for name, one in named.items():
            if not one.forms_grid and one.dynamics() and [*one.terminals] == ["bus"]:
                groups[repr((one.noun, vars(one) | {"bus": None, "on": None}))][f"{one.noun} {name}"] = (
                    one.terminals["bus"]
                )
    equal = [group for group in groups.values() if len(group) > 1]
    if not (equal and (table := run.table("buses"))):
        return ""
    columns = table.by_column()
    row = np.searchsorted(columns["time_s"], time) - 1
    for group in equal:
        own = np.array([columns[f"bus:{bus}.v_v"][row] for bus in group.values()]) / grid.voltage
        if pair := _alike(own[:, None], [*group], own > 0):
            return pair
    return ""


def _trips(run: Store) -> Iterator[Event]:
    """Yields each trip of the run as the event that it amounts to, since `modes` cannot foresee one."""
    for entry in (entry for entry in run.summary.events if entry["do"] == "tripped"):
        kinds: list[type[Device]] = [Converter, *SECTIONS.values()]
        kind = next(kind for kind in kinds if kind.noun in entry)
        yield event_from_data({"at": entry["at"], "do": kind.switch_off, kind.noun: entry[kind.noun]})
