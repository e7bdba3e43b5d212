"""Law `resilient`: the paper's aims and settings, on links that lose, delay and split.

Nothing here relies on a sum that must be conserved, on a pinned leader or on the shape of the graph.
docs/model.md explains each part.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gridchorus_agents._law import Site
from gridchorus_agents._power_loop import OverPowerLoop, PowerLoopSettings
from gridchorus_wire.messages import Measurement, Message, Setpoints, Values

PENALTY = 0.5
"""This is the estimator's ρ. Both ends of a link must use the same."""
_RELAXATION = 0.5
_PINNING = 0.25
"""Every CIG's. Four of them pull on the frequency as hard as the paper's single leader."""
_SILENCE = 1.0
_SILENT_TICKS = 40
"""A neighbour is dropped after `_SILENCE` seconds without a message, but no fewer rounds than this."""
_MAX_PATIENCE = 8
"""The wait for a silent neighbour doubles, up to this factor, whenever a dropped one returns."""


@dataclass
class _Neighbour:
    said: Message
    heard: int
    z: float | None = None
    """This link's pull on the estimate. None until the neighbour shows that it hears us too."""


class Resilient(OverPowerLoop):
    fields = ("omega_set", "d", "wave")
    two_way = True

    def __init__(self, settings: PowerLoopSettings, site: Site, first: Measurement) -> None:
        super().__init__(settings, site, first)
        self.silence = max(round(_SILENCE / site.period), _SILENT_TICKS)
        self.patience: dict[str, int] = {}
        self.neighbours: dict[str, _Neighbour] = {}

    def tell(self, now: Measurement) -> Values:
        # Relaxed ADMM for min Σ (x_i − v_i)² with x_i = x_j on every link; the minimum is the mean.
        total, weight = now.v, 1.0
        for neighbour in self.neighbours.values():
            if neighbour.z is not None:
                total += neighbour.z
                weight += PENALTY
        self.v_estimate = total / weight
        return {"omega_set": self.omega_set, "d": self.d}

    def tell_each(self) -> Mapping[str, Values]:
        neutral, each = PENALTY * self.v_estimate, {}
        for name, neighbour in self.neighbours.items():
            each[name] = {"wave": neutral if neighbour.z is None else 2 * neutral - neighbour.z}
        return each

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Setpoints:
        site, frequency = self.site, self.settings.frequency
        self._hear(now, inbox)
        gain, omega_pull, d_pull = site.period * frequency.coupling, 0.0, 0.0
        for neighbour in self.neighbours.values():
            said = neighbour.said.values
            if "wave" not in said:
                neighbour.z = None
            else:
                z = PENALTY * self.v_estimate if neighbour.z is None else neighbour.z
                neighbour.z = z + _RELAXATION * (said["wave"] - z)
            # The weights sum to at most a half, so no delay can destabilise them, and old news moves little.
            weight = 1 / (len(self.neighbours) * (now.tick - neighbour.said.tick + 2))
            omega_pull += (gain if gain < weight else weight) * (said["omega_set"] - self.omega_set)
            d_pull += weight * (said["d"] - self.d)

        if site.reached(frequency.start, now):
            self.omega_set += omega_pull - gain * _PINNING * (now.omega - site.omega)
        if site.reached(self.settings.average_voltage.start, now):
            self.d += d_pull
        if now.tick % self.ticks_per_sample == 0:
            step = self.pi_step(now)
            self.d += min(step, 0.0) if now.limited else step
        return self.setpoints(now)

    def _hear(self, now: Measurement, inbox: Sequence[Message]) -> None:
        for message in inbox:
            known = self.neighbours.get(message.sender)
            if known is None:
                self.neighbours[message.sender] = _Neighbour(message, now.tick)
            elif message.tick > known.said.tick:
                known.said, known.heard = message, now.tick
        for name, known in self.neighbours.copy().items():
            silent = now.tick - known.heard
            if silent > self.silence and silent > (patience := self.patience.get(name, 1)) * self.silence:
                del self.neighbours[name]
                self.patience[name] = min(2 * patience, _MAX_PATIENCE)
