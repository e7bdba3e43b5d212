"""Law `resilient`: the paper's aims and settings, on links that lose, delay and split.

Nothing here relies on a sum that must be conserved, on a pinned leader or on the shape of the graph.
docs/model.md explains each part.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gridchorus_agents._dispatch import Dispatch, DispatchSettings
from gridchorus_agents._law import Site
from gridchorus_wire.messages import Measurement, Message, Setpoints, Values

PENALTY = 0.5
"""ρ of the estimator. Both ends of a link must use the same."""
_RELAXATION = 0.5
_SILENCE = 1.0
"""Seconds without a message, and at least `_SILENT_TICKS` rounds, after which a neighbour is dropped."""
_SILENT_TICKS = 40


@dataclass
class _Neighbour:
    said: Message
    heard: int
    z: float
    """This link's pull on the estimate."""


class Resilient(Dispatch):
    fields = ("omega_set", "d", "wave")

    def __init__(self, settings: DispatchSettings, site: Site, first: Measurement) -> None:
        super().__init__(settings, site, first)
        self.neighbours: dict[str, _Neighbour] = {}
        for key, z in site.preset.items():
            if (name := key.removeprefix("z:")) != key:
                said = Message(name, first.tick, {"omega_set": self.omega_set, "d": self.d, "wave": z})
                self.neighbours[name] = _Neighbour(said, first.tick, z)
        self.patience = max(round(_SILENCE / site.period), _SILENT_TICKS)

    def tell(self, now: Measurement) -> Values:
        pull = sum(neighbour.z for neighbour in self.neighbours.values())
        self.v_estimate = (now.v + pull) / (1 + PENALTY * len(self.neighbours))
        return {"omega_set": self.omega_set, "d": self.d, "wave": PENALTY * self.v_estimate}

    def tell_each(self) -> Mapping[str, Values]:
        doubled = 2 * PENALTY * self.v_estimate
        return {name: {"wave": doubled - neighbour.z} for name, neighbour in self.neighbours.items()}

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Setpoints:
        site, frequency = self.site, self.settings.frequency
        self._hear(now, inbox)
        omega_pull = d_pull = 0.0
        for neighbour in self.neighbours.values():
            said = neighbour.said.values
            age = (now.tick - neighbour.said.tick) * site.period
            weight = site.period / (len(self.neighbours) * (age + 2 * site.period))
            neighbour.z += _RELAXATION * (said["wave"] - neighbour.z)
            omega_pull += min(weight, site.period * frequency.coupling) * (said["omega_set"] - self.omega_set)
            d_pull += weight * (said["d"] - self.d)
        if site.reached(frequency.start, now):
            self.omega_set += omega_pull - site.period * frequency.coupling * 0.25 * (now.omega - site.omega)
        if site.reached(self.settings.average_voltage.start, now):
            self.d += d_pull
        if now.tick % self.ticks_per_sample == 0:
            self.d += self.pi_step(now)
        return self.setpoints(now)

    def _hear(self, now: Measurement, inbox: Sequence[Message]) -> None:
        for message in inbox:
            known = self.neighbours.get(message.sender)
            if known is None:
                # This z leaves the estimate where it is.
                self.neighbours[message.sender] = _Neighbour(message, now.tick, PENALTY * self.v_estimate)
            elif message.tick > known.said.tick:
                known.said, known.heard = message, now.tick
        for name in [
            name for name, known in self.neighbours.items() if now.tick - known.heard > self.patience
        ]:
            del self.neighbours[name]
