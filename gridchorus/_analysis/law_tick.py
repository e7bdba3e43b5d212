"""One tick of one agent, as a function of numbers."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import astuple, replace

from gridchorus._analysis.conditions import NotSmooth
from gridchorus_agents import Measurement, Message, Setpoints
from gridchorus_agents.attributes import floats, with_floats
from gridchorus_agents.controller import Controller
from gridchorus_plant.solver.matrices import Array

HELD = ("held.omega", "held.v", "held.p", "held.q")
MEASURED = ("omega", "v", "p", "q")


class LawTick:
    """Its inputs are the agent's states, its inbox and its four measurements, in that order.

    Its outputs are the next states, then what it sends. The states are the setpoints and the law's floats.
    """

    def __init__(
        self, name: str, controller: Controller, measurement: Measurement, epoch: int, runs: bool
    ) -> None:
        self.name, self.controller, self.measurement, self.epoch = name, controller, measurement, epoch
        self.runs = runs
        """False between the ticks of an agent's own clock."""
        self.states = _states(controller, measurement.held)

    def connect(
        self,
        index: Mapping[Any, int],
        phase: int,
        cycle: int,
        inbox: Sequence[tuple[str, int, list[str]]],
        outbox: Mapping[str, list[str]],
        following: list[str],
    ) -> None:
        """`inbox` has each message's sender, the tick of the cycle when it was sent, and its fields."""
        name, self.phase, self.outbox, self.following = self.name, phase, outbox, following
        self._inbox = [message for message in inbox if message[2]]
        heard = [(sent, (sender, name), key) for sender, sent, keys in inbox for key in keys]
        inputs = [(phase, name, key) for key in self.states] + heard
        self.inputs = np.array([index[sent % cycle, owner, key] for sent, owner, key in inputs])
        self.lags = [-(sent // cycle) for sent, _, _ in inputs]
        """How many cycles old each input is."""
        outputs: list[Any] = [((phase + 1) % cycle, name, key) for key in following]
        outputs += [(phase, (name, receiver), key) for receiver, keys in outbox.items() for key in keys]
        self.outputs = np.array([index[key] for key in outputs])

    def prepare(self, inputs: Array) -> tuple[Controller, Measurement, list[Message]]:
        """A copy of the agent at these inputs, with its measurement and its inbox."""
        values, at = inputs.tolist(), self.measurement
        controller = copy.copy(self.controller)
        controller.law = with_floats({"law": controller.law}, dict(zip(self.states, values, strict=False)))[
            "law"
        ]
        heard = iter(values[len(self.states) :])
        inbox = [
            Message(sender, at.tick - self.phase + sent, {key: next(heard) for key in keys})
            for sender, sent, keys in self._inbox
        ]
        held = Setpoints(omega=values[0], v=values[1], p=values[2], q=values[3])
        return controller, replace(at, held=held, **dict(zip(MEASURED, values[-4:], strict=True))), inbox

    def play(self, inputs: Array, *, strict: bool = False) -> Array:
        """With `strict`, it must also keep and send no more than it did in the rehearsal."""
        controller, measurement, inbox = self.prepare(inputs)
        held, common, each = measurement.held, {}, {}  # type: ignore[var-annotated]
        if self.runs:
            common, each = controller.tell(measurement, self.epoch)
            held = controller.act(inbox)[0]
        states = _states(controller, held)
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

    def slopes(self, inputs: Array, scale: Array, size: float) -> Array:
        """Of each output, when each input in turn moves by `size` of its scale: a power of two."""
        # A power of two is added without rounding.
        steps = size * 2 ** np.round(np.log2(np.maximum(scale, abs(inputs) / 64)))
        moved = np.array([self.play(inputs + move) for move in np.diag(steps)])
        slopes: Array = (moved - self.play(inputs)).T / steps
        return slopes


def _states(controller: Controller, held: Setpoints) -> dict[str, float]:
    return dict(zip(HELD, astuple(held), strict=True)) | floats({"law": controller.law})
