"""A law with a tie, a dead band or a quantiser at its operating point is never called stable."""

import math
from dataclasses import dataclass
from statistics import fmean, median

import pytest

from gridchorus import InputError, Scenario
from gridchorus_agents import Law, Primary, Setpoints

ALL_PAIRS = [[f"cig{a}", f"cig{b}"] for a in range(1, 5) for b in range(a + 1, 5)]


def w_msr(own, values):
    above, below = sorted(x for x in values if x > own), sorted(x for x in values if x < own)
    return sum(x - own for x in above[:-1] + below[1:]) / len(values)


PULLS = {
    "mean": lambda own, values: fmean(values) - own,
    "curved": lambda own, values: math.tanh(20 * (fmean(values) - own)) / 20,
    "clipped": lambda own, values: min(max(fmean(values) - own, -0.01), 0.01),
    "median": lambda own, values: median(values) - own,
    "faint median": lambda own, values: fmean(values) - own + 0.01 * (median(values) - own),
    "trimmed mean": lambda own, values: fmean(sorted([own, *values])[1:-1] or [own]) - own,
    "w-msr": w_msr,
    "maximum": lambda own, values: max(values) - own,
    "mid-range": lambda own, values: (min(values) + max(values)) / 2 - own,
    "minmod": lambda own, values: median([0, values[0] - own, values[-1] - own]),
    "dead band": lambda own, values: sum(x - own for x in values if abs(x - own) > 0.05),
    "quantiser": lambda own, values: sum(round(x - own, 2) for x in values),
    "fine quantiser": lambda own, values: sum(round(x - own, 7) for x in values),
}


class Following(Law):
    """Restores the frequency with a correction that is pulled towards those of the neighbours."""

    @dataclass(frozen=True)
    class Settings:
        pull: str

    fields = ("shift",)
    state_variables = ("shift",)

    @classmethod
    def primary(cls, settings):
        return Primary.p_omega(droop=9.4e-5, voltage_droop=1.3e-3, cutoff=31.41)

    @classmethod
    def cycle(cls, settings, period):
        return 1

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.shift = 0.0

    def tell(self, now):
        return {"shift": self.shift}

    def heard(self, now, inbox):
        return [message.values["shift"] for message in inbox] or [self.shift]

    def act(self, now, inbox):
        pull = PULLS[self.settings.pull](self.shift, self.heard(now, inbox))
        self.shift += self.site.period * (2 * (self.site.omega - now.omega) + pull)
        return Setpoints(omega=self.site.omega + self.shift, v=self.site.voltage)


def following(pull, law=Following):
    changes = {"cig_defaults.control": {"law": law, "pull": pull}, "communication.links": ALL_PAIRS}
    return Scenario("case4").changed(changes | {"start": "steady", "duration": 2, "events": [], "expect": []})


@pytest.mark.parametrize("pull", PULLS)
def test_only_a_smooth_pull_is_called_stable(pull):
    found = following(pull).modes()
    if pull in ("mean", "curved", "clipped"):
        assert found.stable
    else:
        assert found.stable is None and "switches" in found.notes[0]


class Logging(Following):
    state_variables = ("shift",)

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.log, self.filtered = [], 0.0

    def heard(self, now, inbox):
        self.log = [*self.log[-3:], now.p] if now.tick % 7 else []
        return super().heard(now, inbox)


class Filtering(Logging):
    def heard(self, now, inbox):
        self.filtered += 0.9 * (fmean(super().heard(now, inbox)) - self.filtered)
        return [self.filtered]


def test_declared_states_leave_a_log_out_and_are_held_to_their_word(monkeypatch):
    logging, plain = following("mean", Logging).modes(), following("mean").modes()
    assert logging.eigenvalues == pytest.approx(plain.eigenvalues) and logging.states == plain.states
    with pytest.raises(InputError, match="state_variables"):
        following("mean", Filtering).steady()
    monkeypatch.setattr(Following, "state_variables", ("shfit",))
    with pytest.raises(InputError, match="shfit"):
        following("mean").steady()


def test_a_steady_start_says_that_it_puts_a_laws_clock_ahead():
    notes = following("mean").changed({"duration": 0.1}).simulate().summary["notes"]
    assert any("clock of the law Following ahead by 3600 s" in note for note in notes)
    assert not Scenario("case4").changed({"start": "steady", "events": []}).steady().notes
