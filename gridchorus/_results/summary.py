"""The content of summary.json as typed records. docs/results.md explains each key."""

from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec import Struct

from gridchorus._scenario.metrics import METRICS
from gridchorus_wire.notes import Note, as_note

Values = dict[str, float | None]
"""Numbers by the name of their metric or measure. None stands for one that has no value."""


class Span(Struct):
    from_s: float
    to_s: float | None
    """The end is None if the span lasts to the end of the run."""


class Unfed(Span):
    loads: list[str]
    some_fed: bool
    """This says whether another part of the grid was live meanwhile."""


class Interval(Struct, kw_only=True):
    from_s: float
    to_s: float
    settled: bool
    unstable: bool = False
    """An interval that rests at a point whose modes grow is unstable, and is not `settled`."""
    dark: bool
    last: Values
    """These are the metrics at the interval's end. In the file they are keys of the interval itself."""
    worst: Values
    went_dark: bool
    connected: bool = False
    """This is true if a grid former shares an island with a source at the interval's end."""


class Metrics(Struct, kw_only=True):
    intervals: list[Interval]
    worst: Values
    dark: list[Span]
    undisturbed: bool
    cigs: dict[str, dict[str, float]]
    """Every grid former, CIG or not, has its peaks and its times outside the bands here."""


class Checked(Struct, kw_only=True, omit_defaults=True):
    """An expectation, and what came of it."""

    measure: str | None = None
    metric: str
    unit: str | None = None
    from_s: float
    to_s: float
    min: float | None
    max: float | None
    met: bool
    covered: bool
    """An expectation is covered if the trace reaches the end of its span."""
    worst: float | None
    worst_at_s: float | None
    missed_by: float | None


class Sent(Struct):
    messages: int
    bytes: int
    lost_to_full_queues: int = 0


class Deadlines(Struct):
    total: int
    missed: int
    late_messages: int = 0
    missed_in_outages: int = 0
    """This many of the `missed` fell while a participant was silent, and so say nothing of the machine."""


class Integration(Struct):
    steps: int
    """The plant took this many integration steps, counting those that it took back."""
    unresolved_s: float
    """For about this long, the step was too long to follow the grid."""


class Timing(Struct, frozen=True):
    elapsed_s: float | None = None
    max_lag_s: float | None = None


class Summary(Struct, frozen=True, kw_only=True):
    """A run that is still going, or was killed, has only the first three fields."""

    status: str
    message: str
    finished: bool
    time_s: float = 0.0
    ticks: int = 0
    rows: dict[str, int] = {}
    """The plant wrote this many rows to buses.csv and waveforms.csv."""
    events: list[dict[str, Any]] = []
    unfed: list[Unfed] = []
    peaks: dict[str, dict[str, float]] = {}
    integration: Integration | None = None
    sent: Sent | None = None
    notes: list[Note] = []
    deadlines: Deadlines | None = None
    incidents: dict[str, int] = {}
    clock: str = ""
    transport: str = ""
    broker: str = ""
    timing: Timing = Timing()
    versions: dict[str, str] = {}
    controllers: dict[str, dict[str, Any]] = {}
    """Each agent that joined has what it really ran here, which need not be what the scenario names."""
    metrics: Metrics = msgspec.field(
        default_factory=lambda: Metrics(intervals=[], worst={}, dark=[], undisturbed=False, cigs={})
    )
    measures: Values = {}
    expectations: list[Checked] = []
    ended_in_band: bool = False
    out_of_band: list[str] = []
    """These sentences say how the end of a completed run was outside the scenario's bands."""
    passed: bool = False

    @property
    def completed(self) -> bool:
        return self.status == "completed"


def is_judged(data: Mapping[str, Any]) -> bool:
    """Returns whether a stored summary has all that this release works out from a trace."""
    return isinstance(data.get("metrics"), dict) and "ended_in_band" in data


def summary_from(data: Mapping[str, Any]) -> Summary:
    """Reads a summary in the form in which it is stored. Raises ValueError if it is damaged."""
    known = {key: value for key, value in data.items() if key != "metrics"}
    if is_judged(data):
        rows = msgspec.convert(data["metrics"].get("intervals"), list[dict[str, Any]])
        intervals = [row | {"last": {name: row.get(name) for name in METRICS}} for row in rows]
        known["metrics"] = data["metrics"] | {"intervals": intervals}
    return msgspec.convert(known, Summary, dec_hook=lambda _, text: as_note(text))


def stored_form(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Returns some fields of a summary as summary.json holds them."""
    data: dict[str, Any] = msgspec.to_builtins(dict(fields), enc_hook=str)
    for interval in data.get("metrics", {}).get("intervals", ()):
        interval |= interval.pop("last")
    return data | ({"notes": list(fields["notes"])} if "notes" in fields else {})  # with their kinds
