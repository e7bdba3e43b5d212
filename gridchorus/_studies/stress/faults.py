"""The faults that a `stress` block allows: drawing them, varying them, and writing them as events."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from random import Random
from typing import Any, get_args

from gridchorus._errors import InputError
from gridchorus._scenario import Spec
from gridchorus._scenario.stress import FaultKind, Stress
from gridchorus_wire.events import Event, event_from_data
from gridchorus_wire.units import first_tick, time_of

ON_AGENTS = ("kill_agent", "pause_agent")
LIES = ("tamper", "sine_tamper")
_ON_REQUEST = ("pause_agent", "sine_tamper")
"""These kinds come only if asked for, so that a stored search draws the schedules that it drew."""
_LONGEST_CYCLE = 2.0
"""A cycle of jamming, or of a sinusoidal lie, lasts at most this many seconds."""
_SMALLEST_LIE = 1e-3
"""A false value is first drawn as at least this part of its limit."""
_EXTREME = 0.3
"""This share of the draws takes a limit itself, which is where most things break."""


@dataclass(frozen=True)
class Fault:
    kind: FaultKind
    where: tuple[str, ...]
    """The ends of a link, the agents that are split off, one agent, or nothing for every link."""
    start: int
    ticks: int
    size: float = 0.0
    """The size is the loss, the delay, the jammed part of a cycle, or what a lie adds."""
    field: str = ""
    cycle: int = 0
    """The ticks in a cycle of jamming, or of a sinusoidal lie."""


Schedule = tuple[Fault, ...]


def rounded(size: float) -> float:
    return float(f"{size:.2g}")


class Space:
    """Every schedule that may be tried. `told` has the largest value of each field in the fault-free run."""

    def __init__(self, spec: Spec, stress: Stress, told: Mapping[str, float]) -> None:
        self._period = period = spec.communication.period
        self._stress, self._agents = stress, list(spec.all_agents)
        self._cigs = spec.cigs
        self._every = {name: one.clock.every if one.clock else 1 for name, one in spec.all_agents.items()}
        self.first, self._last = first_tick(stress.from_, period), -first_tick(-stress.to, period)
        longest = -first_tick(-(stress.limits.for_ or spec.duration), period)
        self._longest = min(longest, self._last - self.first)

        edges = list(spec.initial_state().graph.links)
        changes = {self.first}
        for tick, _, state in spec.history():
            edges = list(state.graph.links) if tick <= self.first else edges
            changes.add(tick)
        self.changes = sorted(tick for tick in changes if self.first <= tick < self._last)
        """The ticks at which the scenario's own events disturb the grid, and messages matter most."""
        self.edges = edges
        self.links = [(a, b) for n, (a, b) in enumerate(edges) if (b, a) not in edges[:n]]
        self._lies = stress.limits.tamper or {field: rounded(size) or 1.0 for field, size in told.items()}
        self._liars = [
            (sender, field)
            for sender in dict.fromkeys(sender for sender, _ in edges)
            for field in spec.fields_of(sender)
            if field in self._lies
        ]
        possible = {kind: kind in ON_AGENTS or bool(edges) for kind in get_args(FaultKind)}
        possible |= dict.fromkeys(LIES, bool(self._liars))
        if not self._agents:
            raise InputError(f"{spec.name} has no agent, and so nothing that a fault could hit; add one")
        usual = (kind for kind in possible if possible[kind] and kind not in _ON_REQUEST)
        self.kinds: list[FaultKind] = [*dict.fromkeys(stress.faults or usual)]
        if wrong := [kind for kind in self.kinds if not possible[kind]]:
            raise InputError(
                f"stress.faults: no messages pass at {stress.from_:g} s; leave out {', '.join(wrong)}"
            )

    def draw(self, rng: Random, number: int) -> Schedule:
        """Returns a random schedule. The kinds take turns to come first, so that each comes up early."""
        others = [rng.choice(self.kinds) for _ in range(rng.randrange(self._stress.at_most))]
        return tuple(self._fault(rng, kind) for kind in (self.kinds[number % len(self.kinds)], *others))

    def near(self, rng: Random, schedule: Schedule) -> Schedule:
        """Returns the schedule with one thing changed, most often for the worse."""
        rest = list(schedule)
        fault = rest.pop(rng.randrange(len(rest)))
        fresh, shift = self._fault(rng, fault.kind), round(rng.gauss(0, 0.2) * self._longest)
        limit = self._limit(fault.kind, fault.field)
        larger = math.copysign(min(rounded(abs(fault.size) * rng.uniform(1.2, 4)), limit), fault.size)
        variants = [
            replace(fault, start=fault.start - abs(shift), ticks=2 * (fault.ticks + abs(shift))),
            replace(fault, start=fault.start + shift),
            replace(fresh, start=fault.start, ticks=fault.ticks),
            replace(fault, size=larger) if fault.size else fresh,
        ]
        if rng.random() < 0.7:
            return (*rest, self.fitted(rng.choice(variants)))
        added = self._fault(rng, rng.choice(self.kinds))
        if rng.random() < 0.5:  # faults that overlap are the ones that a design overlooks
            added = replace(added, start=fault.start, ticks=fault.ticks)
        return (*rest, fault, added)[-self._stress.at_most :]

    def events(self, schedule: Schedule) -> tuple[Event, ...]:
        return tuple(event_from_data(self._event(fault)) for fault in sorted(schedule, key=lambda f: f.start))

    def _fault(self, rng: Random, kind: FaultKind) -> Fault:
        def part(smallest: float) -> float:
            return 1.0 if rng.random() < _EXTREME else smallest ** rng.random()

        ticks = round(self._longest * (part(1 / self._longest) if rng.random() < 0.5 else rng.random())) or 1
        fault = Fault(kind, (), rng.randint(self.first, self._last - ticks), ticks)
        if rng.random() < _EXTREME:
            fault = self.fitted(
                replace(fault, start=rng.choice(self.changes) - rng.randrange(ticks // 4 + 1))
            )
        match kind:
            case "cut_link" | "cut_one_way":
                return replace(fault, where=rng.choice(self.links if kind == "cut_link" else self.edges))
            case "kill_agent" | "pause_agent":
                return replace(fault, where=(rng.choice(self._agents),))
            case "partition":
                group = rng.sample(self._agents, rng.randint(1, len(self._agents) // 2))
                return replace(fault, where=tuple(name for name in self._agents if name in group))
            case "tamper" | "sine_tamper":
                sender, field = rng.choice(self._liars)
                size = min(rounded(self._lies[field] * part(_SMALLEST_LIE)), self._lies[field])
                fault = replace(fault, where=(sender,), field=field, size=rng.choice([-size, size]))
                if kind == "tamper":
                    return fault
                cycle = round(_LONGEST_CYCLE / self._period * part(0.02))
                return replace(fault, cycle=max(cycle, 4 * self._every[sender]))
        limit, cycle = self._limit(kind), round(_LONGEST_CYCLE / self._period * part(0.05))
        cycle = max(cycle, 2, math.ceil(1 / limit))  # so that a burst of one tick is within the limit
        where, size = rng.choice([(), rng.choice(self.links)]), min(rounded(limit * part(0.1)), limit)
        return replace(fault, where=where, size=size, cycle=cycle * (kind == "jamming"))

    def _limit(self, kind: FaultKind, field: str = "") -> float:
        return self._lies[field] if field else float(getattr(self._stress.limits, kind, 0))

    def fitted(self, fault: Fault) -> Fault:
        ticks = min(fault.ticks, self._longest)
        return replace(fault, start=min(max(fault.start, self.first), self._last - ticks), ticks=ticks)

    def _event(self, fault: Fault) -> dict[str, Any]:
        def seconds(ticks: int) -> float:
            return time_of(ticks, self._period)

        event: dict[str, Any] = {"at": seconds(fault.start), "for": seconds(fault.ticks), "do": fault.kind}
        link = {"link": fault.where} if fault.where else {}
        match fault.kind:
            case "cut_link" | "cut_one_way":
                return event | link | {"do": "cut_link", "one_way": fault.kind == "cut_one_way"}
            case "partition":
                return event | {
                    "groups": [fault.where, [name for name in self._agents if name not in fault.where]]
                }
            case "kill_agent" | "pause_agent":
                return event | {"cig" if fault.where[0] in self._cigs else "agent": fault.where[0]}
            case "tamper":
                return event | {"sender": fault.where[0], "field": fault.field, "add": fault.size}
            case "sine_tamper":
                sine = {"sine": fault.size, "frequency": rounded(1 / seconds(fault.cycle))}
                return event | sine | {"do": "tamper", "sender": fault.where[0], "field": fault.field}
            case "loss" | "delay":
                return event | link | {"do": "set_link", fault.kind: fault.size}
        burst = min(max(int(fault.size * fault.cycle), 1), fault.cycle - 1, fault.ticks)
        event |= link | {"do": "set_link", "loss": 1.0, "for": seconds(burst)}
        if fault.ticks < fault.cycle + burst:
            return event
        # The last burst ends with the fault, or before.
        last = fault.start + (fault.ticks - burst) // fault.cycle * fault.cycle
        return event | {"every": seconds(fault.cycle), "until": seconds(last + 1)}
