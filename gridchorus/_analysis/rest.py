"""The shipped laws at rest, as linear equations in what the CIGs measure and what the agents hold."""

from collections.abc import Iterable
from dataclasses import replace

from gridchorus._analysis.history import Undecided
from gridchorus._analysis.situation import Situation
from gridchorus_agents import Measurement, Message, Setpoints, Site
from gridchorus_agents._consensus import Secondary
from gridchorus_agents._dispatch import DispatchSettings
from gridchorus_agents._individual import IndividualVoltage
from gridchorus_agents._pfqv import PfqvSettings
from gridchorus_agents._resilient import Resilient

Key = tuple[str, str]
"""A quantity and its CIG."""
Terms = Iterable[tuple[Key, float]]
MEASURED = ("error", "p", "q", "slip")
"""V_s − V, P, Q and ω − ω_s."""


class Rest:
    """Rows Σ coefficient · quantity + constant = 0: two for each primary control, one for each state.

    A state that is left out is zero. `omega` is ω* − ω_s.
    """

    def __init__(self, now: Situation) -> None:
        self.now = now
        self.rows: list[tuple[list[tuple[Key, float]], float]] = []
        self.states: dict[Key, int] = {}
        """Each state's row. That of an integrator is its rate."""
        self.doubts: dict[Key, float] = {}
        """A shift that history may have given the integrators. It matters only where nothing undoes it."""
        for group in now.groups:
            self._frequency(group)
            if now.cigs[group[0]].control.law == "pfqv":
                for name in group:
                    self._pfqv(name, now.cigs[name].control.settings)
            else:
                self._average(group)
                for name in group:
                    self._dispatch(name, now.cigs[name].control.settings, group[0])

    def ramp(self, name: str) -> float:
        ramp = self.now.cigs[name].control.settings.ramp
        return min(self.now.time / ramp, 1.0) if ramp else 1.0

    def individual(self, name: str) -> IndividualVoltage:
        """The gains that act. A trigger counts as not engaged."""
        given: IndividualVoltage | None = self.now.cigs[name].control.settings.individual_voltage
        return given if given and given.start <= self.now.time and not given.trigger else IndividualVoltage()

    def _dispatch(self, name: str, settings: DispatchSettings, first: str) -> None:
        average, own, m = settings.average_voltage, self.individual(name), settings.droop
        error, integral = ("error", name), ("integral", name)
        shared = [(("d", name), average.share)]
        if average.start <= self.now.time:
            shared.append((("mean_error", first), average.share * average.kp))
        p = [*shared, (error, own.p.kp), (integral, own.p.ki), (("p", name), -1)]
        self.rows.append((p, settings.p_nom * self.ramp(name)))
        q = [(("q", name), m), (error, -m * own.q.kp), (integral, -m * own.q.ki)]
        self.rows.append(([*q, (("omega", name), 1), (("slip", name), -1)], -m * settings.q_nom))
        if own.p.ki or own.q.ki:
            self._integrate(integral, [(error, 1)], self._doubt(self.now.spec.grid.voltage / 1000))

    def _average(self, group: list[str]) -> None:
        now, mean = self.now, ("mean_error", group[0])
        self.states[mean] = len(self.rows)
        self.rows.append(([(mean, -1), *((("error", name), 1 / len(group)) for name in group)], 0.0))
        stages = {name: now.cigs[name].control.settings.average_voltage for name in group}
        together = len({stage.start for stage in stages.values()}) == 1
        for name, stage in stages.items():
            if stage.start > now.time:
                continue
            terms, doubt = [(mean, stage.ki)], self._doubt(0.01 * now.cigs[name].rating / stage.share)
            if now.cigs[name].control.law == "resilient":
                terms += self._pull("d", name, 1.0)
            elif together:
                # All integrate the same error for the same time.
                doubt = stage.ki * now.spec.grid.voltage / 1000
            self._integrate(("d", name), terms, doubt if stage.ki or stage.kp else 0.0)

    def _pfqv(self, name: str, settings: PfqvSettings) -> None:
        now, stage = self.now, settings.voltage
        self.rows.append(([(("omega", name), 1), (("p", name), -settings.p_droop), (("slip", name), -1)], 0))
        v = [(("shift", name), 1), (("q", name), -settings.q_droop), (("error", name), 1)]
        self.rows.append((v, now.spec.grid.voltage * (self.ramp(name) - 1)))
        c = self._coupling(stage)
        terms = [(("error", name), c * stage.pinning), *self._pull("error", name, -c)]
        moved = name in now.joined or (c and (now.ever_faulty or now.joined))
        self._integrate(("shift", name), terms, self._doubt(0.01 * now.spec.grid.voltage) if moved else 0.0)

    def _frequency(self, group: list[str]) -> None:
        now = self.now
        stages: dict[str, Secondary] = {name: now.cigs[name].control.settings.frequency for name in group}
        resilient = now.cigs[group[0]].control.law == "resilient"
        spans = len({now.island[now.cigs[name].bus] for name in group}) > 1
        pinned = resilient or any(stage.pinning for stage in stages.values())
        for name, stage in stages.items():
            c = self._coupling(stage)
            if resilient and spans and c:
                terms = self._probe(name)
            else:
                # On one island `resilient` rests at nominal frequency and equal ω*, whatever its weights.
                pinning = 1.0 if resilient else stage.pinning
                terms = [(("slip", name), -c * pinning), *self._pull("omega", name, c)]
            moved = name in now.joined or (c and pinned)
            self._integrate(("omega", name), terms, self._doubt(0.01) if moved else 0.0)

    def _probe(self, name: str) -> list[tuple[Key, float]]:
        """The rate of ω* under `resilient`, taken from the law itself, whose weights follow the delays."""
        now, grid, period = self.now, self.now.spec.grid, self.now.spec.communication.period
        cig, channels = now.cigs[name], {other: now.channels[other, name] for other in now.hears[name]}
        if any(channel.random for channel in channels.values()):
            raise Undecided(f"{name} is linked to another island, so chance on its links moves its frequency")
        site = Site(name=name, rating=cig.rating, voltage=grid.voltage, omega=grid.omega, period=period)
        settings = replace(cig.control.settings, frequency=replace(cig.control.settings.frequency, start=0))
        step = 1e-3

        def rate(slip: float, higher: str | None) -> float:
            held = Setpoints(omega=grid.omega)
            at = Measurement(0, 0.0, grid.omega + slip, grid.voltage, 0.0, 0.0, False, held)
            law = Resilient(settings, site, at)
            said = law.tell(at)
            inbox = [
                Message(other, -channel.rounds, {**said, "omega_set": grid.omega + step * (other == higher)})
                for other, channel in channels.items()
            ]
            return (law.act(at, inbox).omega - grid.omega) / (step * period)

        terms = [(("slip", name), rate(step, None))]
        for other in channels:
            weight = rate(0.0, other)
            terms += [(("omega", other), weight), (("omega", name), -weight)]
        return terms

    def _coupling(self, stage: Secondary) -> float:
        return stage.coupling if stage.start <= self.now.time else 0.0

    def _pull(self, quantity: str, name: str, gain: float) -> list[tuple[Key, float]]:
        """gain · Σ_j (x_j − x_i)."""
        others = self.now.hears[name]
        return [((quantity, name), -gain * len(others)), *(((quantity, other), gain) for other in others)]

    def _doubt(self, size: float) -> float:
        """Between one and two times `size`, and never twice the same."""
        return size * (1 + len(self.rows) * 0.618034 % 1)

    def _integrate(self, key: Key, rate: Terms, doubt: float) -> None:
        self.states[key], self.doubts[key] = len(self.rows), doubt
        self.rows.append((list(rate), 0.0))
