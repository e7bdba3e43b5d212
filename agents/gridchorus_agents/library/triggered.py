"""Law `triggered`: consensus in which an agent speaks only when it has news, or at a heartbeat.

It is after Seyboth, Dimarogonas and Johansson, "Event-based broadcasting for multi-agent average consensus",
Automatica, 2013.

    dΩ/dt = −c [Δω + Σ (Ω − last heard Ω_j)],  and Ω is sent once it has moved by the threshold

At rest, Δω is within the threshold times the graph's mean degree.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from gridchorus_agents import Basis, Measurement, Quantity, SecondaryLaw, SecondarySettings, Setpoints
from gridchorus_wire.messages import Values
from gridchorus_wire.units import Gain, Period


@dataclass(frozen=True, kw_only=True)
class TriggeredSettings(SecondarySettings):
    c: Gain
    threshold: Annotated[float, Quantity("rad/s")]
    heartbeat: Period
    """The agent is never silent for longer than this, which makes up for lost messages."""


class Triggered(SecondaryLaw):
    Settings = TriggeredSettings
    settings: TriggeredSettings
    fields = records = ("Omega",)

    def resume(self, held: Setpoints, first: Measurement) -> None:
        self.Omega = self.sent = held.omega
        self.sent_at: int | None = None

    def tell(self, now: Measurement) -> Values:
        s, sent_at = self.settings, self.sent_at
        due = sent_at is None or now.tick - sent_at >= round(s.heartbeat / self.site.period)
        if not due and abs(self.Omega - self.sent) < s.threshold:
            return {}
        self.sent, self.sent_at = self.Omega, now.tick
        return {"Omega": self.Omega}

    def correct(self, now: Measurement, neighbours: Sequence[Values]) -> Setpoints:
        disagreement = sum(self.Omega - other["Omega"] for other in neighbours)
        self.Omega -= self.site.period * self.settings.c * (now.omega - self.site.omega + disagreement)
        return Setpoints(omega=self.Omega)

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        heartbeat = max(1.0, 4 * basis.longest_period)
        own = {"c": basis.rate(2), "threshold": "1e-5 pu", "heartbeat": heartbeat, "silence": 5 * heartbeat}
        return super().defaults(basis) | own

    @classmethod
    def problems(
        cls, group: Mapping[str, TriggeredSettings], period: float
    ) -> Iterable[tuple[str, str, str]]:
        longest = max(settings.heartbeat for settings in group.values())
        for name, settings in group.items():
            if settings.silence < longest:
                text = f"a neighbour would be dropped between heartbeats, which are {longest:g} s apart"
                yield name, "heartbeat", f"{text}; set control.silence to {5 * longest:g} s"

    @classmethod
    def aims(cls, settings: Any) -> tuple[str, ...]:
        return "frequency", "p_sharing"
