"""The causality check sees that a change in an agent's measurements spreads no faster than links allow.

All agents run in one process here, in step, so state shared through a module or a file has its chance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from gridchorus._locality import Arrival, Finding, Spread
from gridchorus._locality.graph import Graph
from gridchorus._locality.offline import Job, Outputs, describe_step, first_difference, run_offline
from gridchorus._locality.recording import Recording
from gridchorus._locality.replay import recorded_outputs
from gridchorus._simulation.plan import Plan
from gridchorus_agents import Site
from gridchorus_wire.events import Event, event_to_data
from gridchorus_wire.link_events import Partition
from gridchorus_wire.messages import Sample
from gridchorus_wire.mistakes import counted
from gridchorus_wire.participant import Failure

_EXTRA_TICKS = 200
"""A trial goes on for this many ticks after the change may have reached everybody, to see it arrive."""


@dataclass(frozen=True)
class _Trial:
    sources: Sequence[str]
    start: int
    events: Sequence[Event]
    control: Outputs
    """The agents give these outputs without the change."""


class Causality:
    def __init__(self, recording: Recording, plan: Plan, events: Sequence[Event], patience: float) -> None:
        self._recording, self._plan, self._events, self._patience = recording, plan, events, patience
        self._names = list(plan.agents)
        self._measuring = [name for name, config in plan.agents.items() if config.site.device]
        """An agent with no device has no measurements to change."""
        self._ticks = len(recording.present)
        self._problems: list[str] = []
        self.spreads: list[Spread] = []
        """Once `check` has run, each trial is here."""

    def check(self) -> Finding:
        recorded = {name: recorded_outputs(turns.values()) for name, turns in self._recording.turns.items()}
        try:
            together = self._play(self._events, self._ticks)
            for name in self._names:
                if (step := first_difference(recorded[name], together[name])) is not None:
                    raise Failure(
                        f"with nothing changed and all agents in one process, {name} did not repeat its "
                        f"{describe_step(step)}; the law shares state between agents, or is not repeatable"
                    )
            for trial in (*self._as_it_ran(recorded), *self._across_cuts()):
                self._judge(trial)
        except Failure as error:
            return Finding("Causality", "not completed", [*self._problems, str(error)])
        turns = (turn for own in self._recording.turns.values() for turn in own.values())
        shown = [one for spread in self.spreads for one in spread.arrivals if one.observed]
        if not (any(one.hops != 0 for one in shown) if any(turn.inbox.messages for turn in turns) else shown):
            self._problems.append(
                f"no change showed in any {'other ' * bool(shown)}agent's outputs, which proves nothing; "
                "choose a duration in which the law acts on what it measures and hears"
            )
        limits = [
            f"{name} has no device, so no change began there. It was tested as a receiver and a relay."
            for name in self._names
            if name not in self._measuring
        ]
        return Finding("Causality", self._evidence(), self._problems, limits)

    def _as_it_ran(self, recorded: Outputs) -> Iterator[_Trial]:
        """Yields a change in each agent half way through its time, and one on each side of each cut."""
        for name, turns in self._recording.turns.items():
            if turns and name in self._measuring:
                yield _Trial([name], list(turns)[len(turns) // 2], self._events, recorded)
        graph, seen = self._graph(self._events), {frozenset(self._names)}
        for tick in (tick for tick in graph.changes if tick < self._ticks):
            for name in sorted(self._recording.present[tick].intersection(self._measuring)):
                if (side := frozenset(graph.hops([name], tick))) not in seen:
                    seen.add(side)
                    yield _Trial([name], tick, self._events, recorded)

    def _across_cuts(self) -> Iterator[_Trial]:
        """Yields changes behind lasting cuts. A cut for each bit of an agent's number parts every pair."""
        for bit in range((len(self._names) - 1).bit_length()):
            sides = [tuple(name for n, name in enumerate(self._names) if n >> bit & 1 == b) for b in (0, 1)]
            cut = [Partition(at=0.0, do="partition", groups=tuple(sides))]
            control = self._play(cut, self._ticks)
            for side in sides:
                if sources := [name for name in side if name in self._measuring]:
                    yield _Trial(sources, 0, cut, control)

    def _judge(self, trial: _Trial) -> None:
        graph = self._graph(trial.events)
        earliest = graph.earliest(trial.sources, trial.start, self._recording.present)
        stop = (
            max(earliest.values()) // 2 + _EXTRA_TICKS if len(earliest) == len(self._names) else self._ticks
        )
        outputs = self._play(trial.events, stop, trial)
        hops = graph.hops(trial.sources, trial.start)

        def round_of(step: int | None) -> int | None:
            return None if step is None else step // 2 - trial.start + 1

        arrivals = []
        for name in self._names:
            step, allowed = first_difference(outputs[name], trial.control[name]), earliest.get(name)
            too_soon = step is not None and (allowed is None or step < allowed)
            arrivals.append(Arrival(name, hops.get(name), round_of(allowed), round_of(step), too_soon))
            if step is not None and too_soon:
                when = "across the cut" if allowed is None else f"before its {describe_step(allowed)}"
                self._problems.append(
                    f"a change in {', '.join(trial.sources)} from tick {trial.start} showed in {name}'s "
                    f"{describe_step(step)}, but no message could bring it {when}"
                )
        rounds = min(stop, self._ticks) - trial.start
        self.spreads.append(Spread(list(trial.sources), trial.start, rounds, arrivals))

    def _evidence(self) -> str:
        cuts = sum(any(one.hops is None for one in spread.arrivals) for spread in self.spreads)
        evidence = f"{counted(len(self.spreads), 'change')}, {cuts} of them behind a cut"
        soonest: dict[int, int] = {}
        for one in (one for spread in self.spreads if len(spread.sources) == 1 for one in spread.arrivals):
            if one.hops and one.observed:
                soonest[one.hops] = min(one.observed, soonest.get(one.hops, one.observed))
        if soonest:
            hops, rounds = (", ".join(map(str, row)) for row in zip(*sorted(soonest.items()), strict=True))
            away, took = f"{hops} hop{'s' * (hops != '1')}", f"{rounds} round{'s' * (rounds != '1')}"
            evidence += f"; the soonest to show {away} away took {took}"
        return evidence

    def _graph(self, events: Sequence[Event]) -> Graph:
        return Graph(self._plan.links.communication, events, self._ticks, self._plan.links.profiles)

    def _play(self, events: Sequence[Event], stop: int, change: _Trial | None = None) -> Outputs:
        samples = {
            name: [
                _changed(turn.sample, self._plan.agents[name].site)
                if change and name in change.sources and tick >= change.start
                else turn.sample
                for tick, turn in turns.items()
                if tick < stop
            ]
            for name, turns in self._recording.turns.items()
        }
        data = [event_to_data(event) for event in events if event.on_links]
        job = Job(agents=self._plan.agents, samples=samples, links=self._plan.links, events=data)
        return run_offline(job, self._patience)


def _changed(sample: Sample, site: Site) -> Sample:
    """Returns the sample changed by enough to pass a dead band, but not to upset a law in open loop."""
    now = sample.measurement
    power = (site.rating or abs(complex(now.p, now.q))) / 100
    readings = {key: value if value in (0, 1) else value * 1.001 for key, value in now.readings.items()}
    changed = replace(
        now,
        omega=now.omega + 0.1,
        v=now.v + site.voltage / 100,
        p=now.p + power,
        q=now.q + power,
        readings=readings,
    )
    return replace(sample, measurement=changed)
