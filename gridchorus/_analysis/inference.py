"""Tests the one assumption made of a law: that its states, inbox and readings decide its next tick.

Each test replays one agent alone, changes what should not matter, and compares a tick with the recorded one.
"""

import contextlib
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np
from msgspec.structs import replace

from gridchorus._analysis.conditions import Conditions
from gridchorus._analysis.errors import NotSmooth
from gridchorus._analysis.law_tick import measuring
from gridchorus._analysis.python_law import LawCopy, as_values
from gridchorus._analysis.warm_up import RecordedCycle
from gridchorus_agents.attributes import floats
from gridchorus_agents.registry import LawError
from gridchorus_plant.solver.matrices import Array
from gridchorus_wire.messages import Measurement, Message, Values

_TRIED, _WATCHED = 200, (2000, 100_000)
"""A cycle is looked for in this many ticks, and a rarer action in between these two numbers of ticks."""
_HISTORY, _REST, _BRIEF = 20_000, 1000, 40
"""A history and the rest after it last at most this many ticks, or the third with a declared cycle."""

Change = Callable[[Measurement, list[Message]], tuple[Measurement, list[Message]]]


class Replay:
    """One agent alone, which is given the same readings and messages in each cycle."""

    def __init__(self, recorded: RecordedCycle, name: str, w: Array, y: Array) -> None:
        ticks = [tick for tick in recorded.ticks if tick.name == name and tick.runs]
        self.rounds, self._cycle = [tick.prepare(tick.gather(w, y)) for tick in ticks], recorded.cycle
        self.law, self.now, _ = self.rounds[0]

    def play(self, law: LawCopy, n: int, change: Change = lambda now, inbox: (now, inbox)) -> list[Any]:
        """Plays the agent's nth tick from now, and returns what it sends and commands."""
        cycle, phase = divmod(n, len(self.rounds))
        (_, now, inbox), shift = self.rounds[phase], cycle * self._cycle
        inbox = [Message(message.sender, message.tick + shift, message.values.copy()) for message in inbox]
        return list(law.play(*change(replace(now, tick=now.tick + shift), inbox)))

    def outcome(self, law: LawCopy, first: int, states: Values) -> Values:
        """Sets these states, plays one cycle, and returns all that was sent, commanded and kept."""
        law = law.at(states)
        played = [self.play(law, first + n) for n in range(len(self.rounds))]
        return floats([played, {key: x for key, x in law.states().items() if key in states}])

    def whole_cycles(self, ticks: float) -> int:
        return len(self.rounds) * math.ceil(ticks / len(self.rounds))


def longer_cycles(recorded: RecordedCycle, conditions: Conditions, y: Array) -> dict[str, int]:
    """Returns the cycle of each law that does not repeat within the recorded one. Raises NotSmooth."""
    w, chance = recorded.start, np.random.default_rng(0).uniform(0.5e-4, 1e-4, len(recorded.start) + len(y))
    w, y = w + np.maximum(abs(w), 1) * chance[: len(w)], y * (1 - chance[len(w) :])
    cycles: dict[str, int] = {}
    for name in {conditions.laws[name].kind: name for name in reversed(conditions.agents)}.values():
        replay, declared = Replay(recorded, name, w, y), conditions.laws[name]
        if (cycle := _cycle_of(replay, name, bool(declared.cycle), declared.period)) > len(replay.rounds):
            cycles |= {
                other: cycle for other in conditions.agents if conditions.laws[other].kind == declared.kind
            }
        if not declared.has_started and _follows_time(replay, declared.period):
            raise NotSmooth(
                f"the law of {name} changes with now.time, as in a ramp, or where it takes its time step "
                "from that and not from site.period"
            )
    return cycles


def _cycle_of(replay: Replay, name: str, declared: bool, period: float) -> int:
    """Returns the number of ticks after which the law takes the same states to the same results."""
    law, own, origins = replay.law, len(replay.rounds), [one.law.states() for one in replay.rounds]

    def from_origin(n: int) -> Values:
        # Each tick starts from the same states, or an unstable law's growth would hide the pattern.
        nonlocal law
        law = law.at(origins[n % own])
        result = floats([replay.play(law, n), states := law.states()])
        origins[(n + 1) % own] = states | origins[(n + 1) % own]
        return result

    count = 3 * own + 16 if declared else max(_TRIED, 9 * own)
    results = [from_origin(n) for n in range(count)][own if declared else count // 4 :]
    tried = range(own, len(results) // 2 + 1, own)
    if not (cycle := next((n for n in tried if all(map(_alike, results[n:], results))), 0)):
        raise NotSmooth(
            f"the law of {name} does not repeat what it does within {len(results) // 2} ticks: it switches, "
            "draws random numbers, keeps a growing record, or has a long cycle; declare its `cycle` or its "
            "`state_variables` if it is smooth"
        )
    with contextlib.suppress(LawError):
        for n in range(count, 0 if declared else int(np.clip(replay.now.time / period, *_WATCHED))):
            if n % 50:
                replay.play(law, n)
            elif not _alike(from_origin(n), results[(n - count) % cycle - cycle]):
                raise NotSmooth(f"the law of {name} switches now and then, or has a long undeclared cycle")
    return cycle


def _follows_time(replay: Replay, period: float, ticks: int = 60) -> bool:
    """Says whether the law acts differently when `now.time` runs, since the analysis holds it still."""

    def commands(first: int, speed: int) -> Values:
        law, result = replay.law.at({}), list[object]()
        with contextlib.suppress(LawError):
            for n in range(ticks):
                result = replay.play(law, n, _moved(1, replay.now.time + speed * (first + n) * period, 0))
        return floats(result[2:])

    # A stage that starts nearby shows on one side only.
    return not any(_alike(commands(first, 1), commands(0, 0)) for first in (0, 1 - ticks))


def keeps_more_than_declared(replay: Replay) -> bool:
    """Says whether slightly different inputs leave a trace after the declared states are set back."""
    law, count = replay.law.at({}), len(replay.rounds)
    for n in range(1, count + 1):
        replay.play(law, n - 1, _moved(1.001, replay.now.time, law.rating, messages=True))
        states = (recorded := replay.rounds[n % count].law).states()
        if not _alike(replay.outcome(law, n, states), replay.outcome(recorded, n % count, states), 1e-9):
            return True
    return False


def remembering(
    replays: Mapping[str, Replay],
    conditions: Conditions,
    constant: Collection[object],
    clocks: Collection[object],
) -> Iterator[str]:
    """Yields the agents that would act differently now, had their readings been far lower or higher before.

    `constant` and `clocks` name states by agent and name. A history may change them, and they are not reset.
    """
    kinds = set()
    for name, replay in replays.items():
        declared, began, now = conditions.laws[name], conditions.began.get(name), replay.now
        # A law with `needs_run` answers for its own memory, though not for what it was given on a restart.
        if declared.has_needs_run and began is None:
            continue
        # Laws with the same settings watch for the same ticks, so one of them plays them all.
        longest = _BRIEF if declared.cycle or declared.kind in kinds else _HISTORY
        kinds.add(declared.kind)
        states = {key: x for key, x in replay.law.states().items() if (name, key) not in constant}
        timeless = {key: x for key, x in states.items() if (name, key) not in clocks}
        own, period = len(replay.rounds), declared.period
        before = math.floor((now.time - (began or 0)) / (own * period) + 1e-6)
        # The rest is no shorter than the warm-up, so that the law's buffers are as full.
        after = replay.whole_cycles(max(_BRIEF if declared.cycle else _REST, now.tick))
        for factor in (0, 2) if conditions.has_history and not declared.has_needs_run else (1,):
            with contextlib.suppress(LawError):  # a history that the law cannot bear is not the run's
                law = replay.law.restarted() if conditions.spec.start == "dead" else replay.law.at({})
                if began is not None:
                    # What a law is given as it begins anew is not quite what it has at the point.
                    first = _moved(1.001, began, law.rating)(now, [])[0]
                    held = {key: 1.001 * x for key, x in as_values(now.held).items()}
                    tick = now.tick - round(before * own * period / conditions.period)
                    law = law.restarted(replace(measuring(first, first.readings, held), tick=tick))
                earlier = range(-before, 0, math.ceil(before * own / longest) or 1)
                commanded = set[str]()
                for count, cycle in enumerate((*earlier, *range(after // own))):
                    if count % 50 == 0:  # with no grid to answer them, the states might run away
                        law = law.at(timeless if cycle < 0 else states)
                    time = max(now.time + min(cycle, 0) * own * period, 0)
                    for n in range(cycle * own, (cycle + 1) * own):
                        commanded.update(
                            replay.play(law, n, _moved(factor if cycle < 0 else 1, time, law.rating))[2]
                        )
                # A device holds a command that was given once, and is left out now.
                if commanded.difference(*(replay.play(law, after + n)[2] for n in range(own))):
                    yield name
                if not _alike(
                    replay.outcome(law, after + own, states), replay.outcome(replay.law, 0, states), 1e-8
                ):
                    yield name


def holds_last_message(replay: Replay, sender: str, fields: Collection[str], states: Values) -> bool:
    """Says whether two different last messages from this sender still make a difference long afterwards."""
    said, outcomes = replay.law.at({}).play(replay.now, [])[0], []
    for factor in (1.001, 1.002):
        law, values = replay.law.at({}), {key: factor * (said.get(key) or 1) for key in fields}
        replay.play(law, 0, _adding(Message(sender, replay.now.tick, values)))
        # Some laws count the silent ticks, and some read the age of a message.
        for n in (*range(1, 400), *range(10**7, 10**7 + 10)):
            law = law if n % 10 else law.at(states)
            outcome = replay.play(law, n)
        outcomes.append(outcome)
    return outcomes[0] != outcomes[1]


def moved_by_chance(replay: Replay, lossy: Collection[str], ticks: int, allowed: Values) -> bool:
    """Says whether a command moves more than is allowed if these senders' messages are lost or doubled."""

    def commands(copies: int) -> list[float]:
        def change(now: Measurement, inbox: list[Message]) -> tuple[Measurement, list[Message]]:
            return now, [one for one in inbox for _ in range(copies if one.sender in lossy else 1)]

        law = replay.law.at({})
        last = floats([replay.play(law, n, change)[2] for n in range(ticks)][-1])
        return [last.get(key, 0.0) for key in allowed]

    return bool((np.ptp([commands(copies) for copies in (1, 0, 2)], axis=0) > [*allowed.values()]).any())


def _adding(message: Message) -> Change:
    return lambda now, inbox: (now, [*inbox, message])


def _moved(factor: float, time: float, rating: float, *, messages: bool = False) -> Change:
    """Scales the voltage by `factor`, and moves the other readings by as much as such a fault might."""

    def change(now: Measurement, inbox: list[Message]) -> tuple[Measurement, list[Message]]:
        power, omega = 2 * (factor - 1) * rating, now.omega * (1 + (factor - 1) / 20)
        now = replace(now, time=time, omega=omega, v=factor * now.v, p=now.p + power, q=now.q + power)
        readings = {key: factor * x for key, x in now.readings.items()}
        for message in inbox if messages else ():
            message.values.update({key: factor * x + factor - 1 for key, x in message.values.items()})
        return replace(now, limited=factor >= 2, readings=readings), inbox

    return change


def _alike(a: Values, b: Values, within: float = 1e-11) -> bool:
    return a.keys() == b.keys() and all(math.isclose(a[key], b[key], rel_tol=within) for key in a)
