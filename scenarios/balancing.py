"""Droop with secondary control that makes fuller batteries deliver more, until all hold the same charge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

from gridchorus_agents import Law, Measurement, Message, Primary, Quantity, Setpoints, Site

Gain = Annotated[float, Quantity()]


class Balancing(Law):
    @dataclass(frozen=True)
    class Settings:
        p_droop: Gain  # rad/s per W
        q_droop: Gain  # V per var
        restoring: Gain  # 1/s, of frequency and of the agreement on its correction
        balancing: Gain  # ratings of power for each unit of charge above a neighbour's
        ramp: Annotated[float, Quantity("s")] = 1.0

    settings: Settings
    fields = ("shift", "charge")

    @classmethod
    def primary(cls, settings: Settings) -> Primary:
        return Primary.p_omega(droop=settings.p_droop, voltage_droop=settings.q_droop, cutoff=31.41)

    @classmethod
    def started(cls, settings: Settings) -> Settings:
        return replace(settings, ramp=0.0)

    def __init__(self, settings: Settings, site: Site, first: Measurement) -> None:
        super().__init__(settings, site, first)
        if first.charge is None:
            raise ValueError("this law needs a battery behind each CIG")
        self.shift = first.held.omega - site.omega
        self.heard: dict[str, Message] = {}

    def tell(self, now: Measurement) -> dict[str, float]:
        return {"shift": self.shift, "charge": now.charge or 0.0}

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Setpoints:
        s, site, own = self.settings, self.site, self.tell(now)
        self.heard |= {message.sender: message for message in inbox}
        others = [m.values for m in self.heard.values() if (now.tick - m.tick) * site.period < 2]
        disagreement = sum(own["shift"] - other["shift"] for other in others)
        self.shift -= site.period * s.restoring * (now.omega - site.omega + disagreement)
        surplus = sum(own["charge"] - other["charge"] for other in others)
        p = site.rating * min(max(s.balancing * surplus, -0.4), 0.4)
        risen = min(now.time / s.ramp, 1) if s.ramp else 1
        return Setpoints(omega=site.omega + self.shift, v=site.voltage * risen, p=p)
