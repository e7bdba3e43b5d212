"""Distributed averaging PI (DAPI) control. dapi.yaml runs it on case 1.

It is after Simpson-Porco, Shafiee, Dörfler, Vasquez, Guerrero and Bullo, "Secondary Frequency and Voltage
Control of Islanded Microgrids via Distributed Averaging" (2015). The sums are over neighbours:

    ω = ω_nom − m P + Ω        k dΩ/dt = −(ω − ω_nom) − Σ_j a (Ω − Ω_j)
    V = V_nom − n Q + e        κ de/dt = −β (V − V_nom) − Σ_j b (q − q_j),   q = Q / rating

A small β favours Q sharing. With b = 0, every CIG holds nominal voltage and Q sharing is given up.
The gains, the ramp and the handling of silent neighbours are this example's own, and the equations have not
been checked against the article's full text.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from gridchorus_agents import Law, Measurement, Message, Primary, Quantity, Setpoints, Site

Gain = Annotated[float, Quantity()]
Time = Annotated[float, Quantity("s", positive=True)]


class Dapi(Law):
    @dataclass(frozen=True)
    class Settings:
        m: Gain  # frequency droop, rad/s per W
        n: Gain  # voltage droop, V per var
        k: Time  # time constant of frequency restoration
        kappa: Time  # time constant of the voltage correction
        a: Gain  # weight of a link in averaging Ω
        b: Gain  # weight of a link in sharing Q, V
        beta: Gain  # weight of this CIG's own voltage error
        ramp: Time = 1.0  # the voltage rises from zero over this time

    settings: Settings
    fields = ("Omega", "q")  # all that a neighbour is ever told
    records = ("Omega", "e")  # further columns of the trace

    @classmethod
    def primary(cls, settings: Settings) -> Primary:
        return Primary.p_omega(droop=settings.m, voltage_droop=settings.n, cutoff=31.41)

    def __init__(self, settings: Settings, site: Site, first: Measurement) -> None:
        super().__init__(settings, site, first)
        # After a restart, take over from what the inverter holds.
        self.Omega = first.held.omega - site.omega
        self.e = first.held.v - site.voltage if first.time > settings.ramp else 0.0
        self.heard: dict[str, Message] = {}

    def tell(self, now: Measurement) -> dict[str, float]:
        return {"Omega": self.Omega, "q": now.q / self.site.rating}

    def act(self, now: Measurement, inbox: Sequence[Message]) -> Setpoints:
        s, site, own = self.settings, self.site, self.tell(now)
        # Keep each neighbour's newest message, and forget one that is a second old.
        for message in sorted([*self.heard.values(), *inbox], key=lambda message: message.tick):
            self.heard[message.sender] = message
        others = [m.values for m in self.heard.values() if (now.tick - m.tick) * site.period < 1]

        if now.time < s.ramp:
            return Setpoints(omega=site.omega, v=site.voltage * now.time / s.ramp)
        averaging = sum(s.a * (own["Omega"] - other["Omega"]) for other in others)
        sharing = sum(s.b * (own["q"] - other["q"]) for other in others)
        self.Omega -= site.period / s.k * (now.omega - site.omega + averaging)
        self.e -= site.period / s.kappa * (s.beta * (now.v - site.voltage) + sharing)
        return Setpoints(omega=site.omega + self.Omega, v=site.voltage + self.e)
