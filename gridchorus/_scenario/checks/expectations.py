"""Checks of what a scenario measures, expects and lets `stress` draw."""

from collections.abc import Iterator
from contextlib import suppress

from gridchorus._scenario.columns import BUS_UNITS, METER_UNITS, own_columns
from gridchorus._scenario.expectations import Expectation, Measure
from gridchorus._scenario.metrics import METRICS
from gridchorus._scenario.model import Spec
from gridchorus._scenario.reader import Unreadable
from gridchorus_wire.mistakes import Finding, KeyPath, below, check_name, nearest, quote, shorten, unknown
from gridchorus_wire.units import exact, first_tick


def expectation_findings(spec: Spec) -> Iterator[Finding]:
    for index, bound in enumerate(spec.expect):
        path = ("expect", index)
        with suppress(Unreadable):
            if bound.min is None and bound.max is None:
                yield path, "nothing is expected; give min, max or both"
            elif bound.min is not None and bound.max is not None and bound.min > bound.max:
                yield (*path, "min"), f"min ({bound.min:g}) is above max ({bound.max:g}); swap them"
        with suppress(Unreadable):
            if [bound.metric, bound.column, bound.measure].count(None) != 2:
                yield path, "give either `metric` or `measure`, or a `column` of the trace"
            elif bound.measure is None:
                remedy = "change the expectations, or drop them with --set expect=[]"
                yield from _span_findings(spec, bound, path, 1, remedy)
            elif bound.from_ or bound.to is not None:
                yield path, "a measure has its own `from` and `to`; give them under `measures`"
            else:
                yield from below(path, check_name("measure", bound.measure, spec.measures, "measure"))


def trace_columns(spec: Spec) -> list[str]:
    """Returns every column that a measure may name, with those that a device has only when it is asked."""
    found = ["time_s", *BUS_UNITS]
    for name, cig in spec.cigs.items():
        found += (f"{name}.{key}" for key in (*METER_UNITS, "island", *["charge"] * bool(cig.battery)))
    for named in spec.grid.devices().values():
        for name, device in named.items():
            found += (f"{name}.{key}" for key in (*METER_UNITS, "island") if device.forms_grid)
            found += own_columns(name, device)
    for name, agent in spec.all_agents.items():
        found += (f"{name}.{key}" for key in ("alive", *agent.control.declared.records))
    return found


def _column_findings(spec: Spec, column: str | None, path: KeyPath) -> Iterator[Finding]:
    if column in METRICS:
        yield (*path, "column"), f"that is a metric, and no column of the trace; write metric: {column}"
    elif column is not None and column not in (known := trace_columns(spec)):
        yield (*path, "column"), _unknown_column(column, known)


def _unknown_column(column: str, known: list[str]) -> str:
    """Guesses the device and the quantity apart, since a device's name makes all its columns look alike."""
    owners: dict[str, dict[str, None]] = {}
    for owner, _, key in (one.rpartition(".") for one in known if "." in one):
        owners.setdefault(owner, {})[key] = None
    owner, _, key = (column, "", "") if column in owners else column.rpartition(".")
    if not owner:
        return unknown("column", column, known)
    text = f"unknown column {quote(column)}; "
    headed = (one for one in owners if one == owner or one.partition(":")[2] == owner)
    if not (meant := owner if owner in owners else next(headed, None) or nearest(owner, owners)):
        return f"{text}a column begins with one of {shorten(', '.join(owners), 200)}"
    if close := nearest(key, owners[meant]):
        text += f"did you mean {f'{meant}.{close}'!r}? The"
    else:
        text += "the"
    return f"{text} columns of {meant} are {', '.join(owners[meant])}"


def measure_findings(spec: Spec) -> Iterator[Finding]:
    for name, measure in spec.measures.items():
        path = ("measures", name)
        if name in METRICS:
            yield path, "a metric has this name; choose another"
        with suppress(Unreadable):
            if (measure.metric is None) == (measure.column is None):
                yield path, "give either a `metric` or a `column` of the trace"
        with suppress(Unreadable):
            yield from _span_findings(spec, measure, path, 1 if measure.as_ == "worst" else 2, "shorten it")
        with suppress(Unreadable):
            if measure.as_ != "settling_time":
                if measure.within is not None:
                    yield (*path, "within"), "only settling_time takes this; leave it out"
            elif measure.within is None or measure.within <= 0:
                yield path, "give `within`, above zero: how near its target the metric counts as settled"
            if measure.as_ in ("worst", "mean") and measure.target is not None:
                yield (*path, "target"), f"`{measure.as_}` is of the metric itself; leave the target out"


def _span_findings(
    spec: Spec, span: Measure | Expectation, path: KeyPath, ticks: int, remedy: str
) -> Iterator[Finding]:
    start, period = span.from_, spec.communication.period
    end = spec.duration if span.to is None else span.to
    last = spec.ticks if span.to is None else -first_tick(-end, period)
    if max(start, end) > spec.duration:
        yield (
            path,
            f"the window reaches {max(start, end):g} s, but the run ends at {spec.duration:g} s; {remedy}",
        )
    elif first_tick(start, period) + ticks - 1 > last:
        few = "no tick falls" if ticks == 1 else "fewer than two ticks fall"
        yield path, f"{few} between {start:g} s and {end:g} s; make `to` later than `from`"
    if span.metric == "rocof" and spec.grid.rocof_window < period:
        yield path, f"rocof is taken from the ticks; give grid.rocof_window at least {exact(period)} s"
    yield from _column_findings(spec, span.column, path)


def stress_findings(spec: Spec) -> Iterator[Finding]:
    if not (stress := spec.stress):
        return
    period = spec.communication.period
    if stress.to > spec.duration:
        yield ("stress", "to"), f"the run ends at {spec.duration:g} s; give an earlier time"
    elif -first_tick(-stress.to, period) <= first_tick(stress.from_, period):
        yield ("stress", "to"), "no fault fits; make it at least a tick later than `from`"
    if stress.faults == ():
        yield ("stress", "faults"), "name at least one kind, or leave the key out to have all"
    if stress.limits.for_ and stress.limits.for_ < period:
        yield ("stress", "limits", "for"), "a fault lasts at least one tick; give a period or more"
    sent = {name for agent in spec.all_agents for name in spec.fields_of(agent)}
    for name in stress.limits.tamper:
        yield from check_name("field", name, sent, "stress", "limits", "tamper", name)
