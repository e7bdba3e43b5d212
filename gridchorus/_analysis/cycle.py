"""Finds the ticks after which a law repeats what it does, by trying."""

import contextlib
import copy
import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from gridchorus._analysis.conditions import NotSmooth
from gridchorus._analysis.law_tick import LawTick
from gridchorus_agents import Measurement, Message
from gridchorus_agents.attributes import floats, with_floats
from gridchorus_agents.controller import Controller
from gridchorus_agents.registry import LawError
from gridchorus_plant.solver.matrices import Array

_TRIED = 200
"""Ticks, of which the first quarter is for settling in. The rest has to hold two cycles."""
_WATCHED = 2000, 100_000
"""The fewest and the most ticks in which anything that a law does more rarely is noticed."""
_TIMED = 60


def play_alone(
    tick: LawTick, controller: Controller, first: Measurement, inbox: Sequence[Message], later: int
) -> list[object]:
    """What the agent sends and sets `later` of its own ticks after `first`, given the same again."""
    shift = later * controller.every
    told = controller.tell(replace(first, tick=first.tick + shift), tick.epoch)
    return [told, controller.act([Message(m.sender, m.tick + shift, m.values.copy()) for m in inbox])[0]]


class Trial:
    """One agent alone, near the inputs of one of its ticks.

    `heard` has messages of any tick, which stand in for those of the neighbours that are silent in this one.
    """

    def __init__(self, tick: LawTick, inputs: Array, heard: Sequence[Message]) -> None:
        chance = np.random.default_rng(0).uniform(0.5, 1, len(inputs))
        self._tick = tick
        self._controller, self._first, inbox = tick.prepare(
            inputs + 1e-4 * np.maximum(abs(inputs), 1) * chance
        )
        silent = {m.sender: m for m in heard if all(m.sender != other.sender for other in inbox)}
        self._inbox = inbox + [replace(message, tick=self._first.tick) for message in silent.values()]

    def cycle(self, declared: int | None) -> int:
        """In the agent's own ticks. Two are alike if they take the same floats to the same results."""
        controller, name = copy.copy(self._controller), self._tick.name
        origin = floats(controller.law)

        def from_origin(later: int) -> dict[str, float]:
            """Each time from the same floats, or an unstable law's growth would hide the pattern."""
            controller.law = with_floats(controller.law, origin)
            result = play_alone(self._tick, controller, self._first, self._inbox, later)
            after = floats(controller.law)
            origin.update(after | origin)
            return floats([result, after])

        count = 3 * declared + 16 if declared else _TRIED
        results = [from_origin(later) for later in range(count)][declared or count // 4 :]
        cycles = range(declared or 1, len(results) // 2 + 1, declared or 1)
        cycle = next((n for n in cycles if all(map(alike, results[n:], results))), None)
        if cycle is None:
            raise NotSmooth(
                f"the law of {name} does not repeat what it does within {len(results) // 2} ticks: it "
                "switches, draws random numbers, keeps a growing record, or has a long undeclared cycle"
            )
        # A law that counts ticks itself is at the start of its count here, and may yet switch.
        so_far = round(self._first.time / controller.law.site.period)
        watched = 0 if declared else min(max(_WATCHED[0], so_far), _WATCHED[1])
        with contextlib.suppress(LawError):
            for later in range(count, watched):
                if later % 50:
                    play_alone(self._tick, controller, self._first, self._inbox, later)
                elif not alike(from_origin(later), results[(later - count) % cycle - cycle]):
                    raise NotSmooth(
                        f"the law of {name} switches now and then, or has a long undeclared cycle"
                    )
        return cycle

    def require_steady_in_time(self) -> None:
        """Analysis holds the time still, which is wrong for a law that measures its steps by it."""

        def outcome(begin: int, speed: int) -> dict[str, float]:
            controller, period = copy.copy(self._controller), self._controller.law.site.period
            controller.law, result = with_floats(controller.law, {}), []
            with contextlib.suppress(LawError):
                for later in range(_TIMED):
                    now = replace(self._first, time=self._first.time + speed * (begin + later) * period)
                    result = play_alone(self._tick, controller, now, self._inbox, later)
            return floats(result[1:])

        # A stage that starts nearby shows on one side only.
        if not any(alike(outcome(begin, 1), outcome(0, 0)) for begin in (0, 1 - _TIMED)):
            raise NotSmooth(
                f"the law of {self._tick.name} changes with now.time, as in a ramp, or where it takes its "
                "time step from that and not from site.period"
            )


def alike(a: dict[str, float], b: dict[str, float], within: float = 1e-11) -> bool:
    return a.keys() == b.keys() and all(math.isclose(a[key], b[key], rel_tol=within) for key in a)
