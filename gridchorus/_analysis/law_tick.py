"""One tick of one agent, as a function from numbers to numbers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from gridchorus._analysis.errors import NotSmooth
from gridchorus._analysis.python_law import LawCopy
from gridchorus_plant.solver.matrices import Array
from gridchorus_wire.messages import SETPOINTS, Measurement, Message, Setpoints, Values


class Round(NamedTuple):
    """A copy of a law, with what it measures and hears in one tick."""

    law: LawCopy
    now: Measurement
    inbox: list[Message]


def measuring(now: Measurement, readings: Values, commands: Values) -> Measurement:
    """Returns the measurement with these readings, and with these commands in force."""
    fields: dict[str, Any] = {name: x for name, x in readings.items() if name not in now.readings}
    if tuple(commands) == SETPOINTS:
        fields["held"] = Setpoints(**commands)
    return replace(now, readings={name: readings[name] for name in now.readings}, **fields)


class LawTick:
    """The inputs are the agent's states, inbox and readings. The outputs are its next states and its outbox.

    The states are the commands that its device holds, named `held.…`, and then those of the law.
    """

    def __init__(
        self, name: str, law: LawCopy, now: Measurement, readings: Mapping[str, int], held: Values, runs: bool
    ) -> None:
        self.name, self.law, self.now, self.readings, self.commands = name, law, now, readings, list(held)
        self.runs = runs
        """This is false between the ticks of an agent's own clock."""
        self.states = {f"held.{key}": x for key, x in held.items()} | law.states()

    def connect(
        self,
        index: Mapping[Any, int],
        phase: int,
        cycle: int,
        inbox: Sequence[tuple[str, int, list[str]]],
        outbox: Mapping[str, list[str]],
        following: list[str],
    ) -> None:
        """Finds the places in w. `inbox` has each message's sender, phase of sending and fields."""
        name, self.phase, self.outbox, self.following = self.name, phase, outbox, following
        self._inbox = [message for message in inbox if message[2]]
        heard = [(sent, (sender, name), key) for sender, sent, keys in inbox for key in keys]
        inputs = [(phase, name, key) for key in self.states] + heard
        self.inputs = np.array([index[sent % cycle, owner, key] for sent, owner, key in inputs], int)
        self.lags = [-(sent // cycle) for sent, _, _ in inputs]
        """Each input is this many cycles old."""
        outputs: list[Any] = [((phase + 1) % cycle, name, key) for key in following]
        outputs += [(phase, (name, receiver), key) for receiver, keys in outbox.items() for key in keys]
        self.outputs = np.array([index[key] for key in outputs], int)

    def gather(self, w: Array, y: Array) -> Array:
        """Returns the tick's inputs, from the agents' variables w and the readings y."""
        return np.concatenate([w[self.inputs], y[list(self.readings.values())]])

    def prepare(self, inputs: Array) -> Round:
        values = iter(inputs.tolist())
        states = {key: next(values) for key in self.states}
        inbox = [
            Message(sender, self.now.tick - self.phase + sent, {key: next(values) for key in keys})
            for sender, sent, keys in self._inbox
        ]
        held = {key: states[f"held.{key}"] for key in self.commands}
        now = measuring(self.now, dict(zip(self.readings, values, strict=True)), held)
        return Round(self.law.at(states), now, inbox)

    def play(self, inputs: Array, *, strict: bool = False) -> Array:
        """Returns the outputs. With `strict`, the law may keep and send no more than in the warm-up."""
        law, now, inbox = self.prepare(inputs)
        common, each, commands = law.play(now, inbox) if self.runs else ({}, {}, {})
        held = dict(zip(self.commands, inputs.tolist(), strict=False)) | commands
        states = {f"held.{key}": x for key, x in held.items()} | law.states()
        try:
            outputs = [states.pop(key) for key in self.following]
            for receiver, keys in self.outbox.items():
                values = common | each.get(receiver, {})
                outputs += [values.pop(key) for key in keys]
                states |= values
            if strict and states:
                raise KeyError(next(iter(states)))
        except KeyError as error:
            raise NotSmooth(
                f"the law of {self.name} switches, or keeps ever more: {error} comes and goes"
            ) from None
        return np.array(outputs)

    def slopes(self, inputs: Array, steps: Array) -> Array:
        """Returns the slope of each output when each input in turn moves by its step."""
        moved = np.reshape(
            [self.play(inputs + move) for move in np.diag(steps)], (len(steps), len(self.outputs))
        )
        return (moved - self.play(inputs)).T / steps  # type: ignore[no-any-return]
