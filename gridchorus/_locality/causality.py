"""The causality check sees that a change in an agent's measurements spreads no faster than links allow.

All agents run in one process here, in step, so state shared through a module or a file has its chance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from gridchorus._locality import Finding
from gridchorus._locality.graph import Graph
from gridchorus._locality.offline import Job, Outputs, describe_step, first_difference, run_offline
from gridchorus._locality.recording import Recording
from gridchorus._locality.replay import recorded_outputs
from gridchorus._simulation.plan import Plan
from gridchorus_agents import Site
from gridchorus_wire.events import Event, event_to_data
from gridchorus_wire.link_events import Partition
from gridchorus_wire.messages import Sample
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
        self._trials = self._cuts = 0
        self._felt = self._spread = False
        self._soonest: dict[int, int] = {}
        """This has the fewest rounds that a change took over each number of hops."""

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
        if not (self._spread if any(turn.inbox.messages for turn in turns) else self._felt):
            self._problems.append(
                f"no change showed in any {'other ' * self._felt}agent's outputs, which proves nothing; "
                "choose a duration in which the law acts on what it measures and hears"
            )
        evidence = f"{self._trials} changes, {self._cuts} of them behind a cut"
        if self._soonest:
            hops, rounds = (
                ", ".join(map(str, row)) for row in zip(*sorted(self._soonest.items()), strict=True)
            )
            evidence += f"; the soonest to show {hops} hops away took {rounds} rounds"
        limits = [
            f"{name} has no device, so no change began there. It was tested as a receiver and a relay."
            for name in self._names
            if name not in self._measuring
        ]
        return Finding("Causality", evidence, self._problems, limits)

    def _as_it_ran(self, recorded: Outputs) -> Iterator[_Trial]:
        """Yields a change in each agent half way through its time, and one on each side of each cut."""
        for name, turns in self._recording.turns.items():
            if turns and name in self._measuring:
                yield _Trial([name], list(turns)[len(turns) // 2], self._events, recorded)
        graph, seen = self._graph(self._events), {frozenset(self._names)}
        for tick in (tick for tick in graph.changes if tick < self._ticks):
            for name in sorted(self._recording.present[tick].intersection(self._measuring)):
                if (side := frozenset(graph.hops(name, tick))) not in seen:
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
        hops = graph.hops(trial.sources[0], trial.start)
        self._trials += 1
        self._cuts += len(hops) < len(self._names)
        for name in self._names:
            step = first_difference(outputs[name], trial.control[name])
            if step is None:
                continue
            if name not in earliest or step < earliest[name]:
                allowed = (
                    f"before its {describe_step(earliest[name])}" if name in earliest else "across the cut"
                )
                self._problems.append(
                    f"a change in {', '.join(trial.sources)} from tick {trial.start} showed in {name}'s "
                    f"{describe_step(step)}, but no message could bring it {allowed}"
                )
            self._felt = True
            self._spread |= name not in trial.sources
            if len(trial.sources) == 1 and hops.get(name):
                rounds = step // 2 - trial.start + 1
                self._soonest[hops[name]] = min(rounds, self._soonest.get(hops[name], rounds))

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
