"""Law `paper`: Cheng, Liu, Hill and Lyu, arXiv 2207.11746, section III.

It is kept faithful, so it assumes perfect links: one late or lost message biases its estimator for good.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from gridchorus_agents._consensus import LastHeard, frequency_disagreement, unpinned
from gridchorus_agents._law import Site
from gridchorus_agents._power_loop import OverPowerLoop, PowerLoopSettings
from gridchorus_wire.messages import Measurement, Message, Setpoints, Values


class Paper(OverPowerLoop):
    fields = ("omega", "droop", "x")
    two_way = True

    def __init__(self, settings: PowerLoopSettings, site: Site, first: Measurement) -> None:
        super().__init__(settings, site, first)
        self.heard = LastHeard()
        self.u = first.v
        self.r = self.r_before = 0.0

    def tell(self, now: Measurement) -> Values:
        if now.tick % self.ticks_per_sample == 0:
            # The estimate is read first; only then does the estimator get its new input.
            self.v_estimate = self.u - self.r
            self.u = now.v
            self.d += self.pi_step(now)
        return {"omega": now.omega, "droop": self.settings.droop * (now.q - now.held.q), "x": self.u - self.r}

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Setpoints:
        site, settings = self.site, self.settings
        frequency, average = settings.frequency, settings.average_voltage
        heard = self.heard.hear(inbox)

        # III-B: secondary frequency control.
        if site.reached(frequency.start, now):
            disagreement = frequency_disagreement(now.omega, settings.droop * (now.q - now.held.q), heard)
            self.omega_set += site.period * frequency.rate(now.omega - site.omega, disagreement)

        # III-D: r⁺ = (1 + ρ²) r − ρ² r⁻ + k_I Σ (x_i − x_j).
        assert average.rho is not None and average.estimator_gain is not None
        x, disagreement = self.u - self.r, 0.0
        for message in heard:
            disagreement += x - message.values["x"]
        momentum = average.rho**2 * (self.r - self.r_before)
        self.r_before = self.r
        self.r += momentum + average.estimator_gain * disagreement

        return self.setpoints(now)

    @classmethod
    def problems(
        cls, group: Mapping[str, PowerLoopSettings], period: float
    ) -> Iterable[tuple[str, str, str]]:
        yield from super().problems(group, period)
        yield from unpinned({name: settings.frequency for name, settings in group.items()}, "frequency")

    @classmethod
    def for_graph(cls, settings: PowerLoopSettings, lambda_2: float, lambda_n: float) -> PowerLoopSettings:
        """Fills in the fastest ρ and k_I for the graph (Kia et al. 2019)."""
        low, high, average = math.sqrt(lambda_2), math.sqrt(lambda_n), settings.average_voltage
        if average.rho is None:
            average = replace(average, rho=(high - low) / (high + low))
        if average.estimator_gain is None:
            average = replace(average, estimator_gain=4 / (high + low) ** 2)
        return replace(settings, average_voltage=average)

    @classmethod
    def integrators(cls, settings: PowerLoopSettings) -> Mapping[str, float | None]:
        """Nothing pulls the CIGs' d together, so they agree only because their estimates do."""
        start = settings.average_voltage.start
        return {**super().integrators(settings), "d": start, "error": start}
