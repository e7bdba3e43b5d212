"""Laws and primary controls that analysis knows nothing of."""

import math
import pickle

import numpy as np
import pytest

from gridchorus import InputError, Scenario
from gridchorus._analysis import modes, steady_state
from gridchorus._scenario import Source
from support import ROOT, at

CONTROL = "cig_defaults.control."
LAWS = """
import math
from dataclasses import dataclass
from gridchorus_agents import Law, Primary, PrimaryControl, Setpoints
from gridchorus_agents._pfqv import Pfqv

class Same(Pfqv):
    pass

class Smooth(Law):
    @dataclass(frozen=True)
    class Settings:
        pass

    fields = ("shift",)

    @classmethod
    def primary(cls, settings):
        return Primary.p_omega(droop=9.4e-5, voltage_droop=1.3e-3, cutoff=31.41)

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.shift = self.told = self.energy = 0.0
        self.heard = {}

    def tell(self, now):
        self.told = self.shift
        return {"shift": self.shift}

    def push(self, error):
        return math.tanh(error)

    def act(self, now, inbox):
        site = self.site
        self.energy += site.period * now.p
        self.heard |= {message.sender: message.values["shift"] for message in inbox}
        pull = sum(other - self.told for other in self.heard.values())
        self.shift += 4 * site.period * (pull + self.push(site.omega - now.omega))
        return Setpoints(omega=site.omega + self.shift, v=site.voltage * min(now.time, 1))

class Threshold(Smooth):
    def tell(self, now):
        return {} if now.tick and abs(self.shift - self.told) < 0.001 else super().tell(now)

class Sign(Smooth):
    def push(self, error):
        return 0.1 * ((error > 0) - (error < 0))

class Corner(Smooth):
    def push(self, error):
        return max(error, 0.3 * error)

class Root(Smooth):
    def push(self, error):
        return math.copysign(abs(error) ** 0.5, error)

class OwnClock(Smooth):
    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.t = 0.0

    def push(self, error):
        self.t += self.site.period
        return error if self.t > 5 else 0.0

class Counting(Smooth):
    count = 0

    def push(self, error):
        self.count += 1
        return error if self.count > 3000 else 0.0

class Stamped(OwnClock):
    def act(self, now, inbox):
        self.step, self.t = now.time - self.t, now.time
        return super().act(now, inbox)

    def push(self, error):
        return error * min(self.step / self.site.period, 1)

@dataclass(frozen=True)
class Spare(PrimaryControl):
    droop: float
    voltage_droop: float
    cutoff: float
    states = {"p_filter": "W", "q_filter": "var", "unused": "V"}

    @staticmethod
    def equations(own, cig):
        own.d_p_filter = own.cutoff * (cig.p - own.p_filter)
        own.d_q_filter = own.cutoff * (cig.q - own.q_filter)
        own.d_unused = 0.0
        cig.omega = cig.omega_set - own.droop * own.p_filter
        cig.v_ref = cig.v_set - own.voltage_droop * own.q_filter
        cig.p_seen, cig.q_seen = own.p_filter, own.q_filter
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("laws") / "laws.py"
    path.write_text(LAWS, encoding="utf-8")
    return path


def scenario(changes, name="case4"):
    return Source.read(name).changed({"events": [], "expect": [], "duration": 12} | changes).resolve()


@pytest.mark.slow
def test_a_copy_of_a_shipped_law_or_primary_control_gets_the_same_answers(file):
    shipped = scenario({})
    for own in ({CONTROL + "law": f"{file}:Same"}, {"cig_defaults.primary": {"kind": f"{file}:Spare"}}):
        assert steady_state(scenario(own)).buses == pytest.approx(steady_state(shipped).buses)
        found = modes(scenario(own))
        assert found.stable and found.eigenvalues[:20] == pytest.approx(modes(shipped).eigenvalues[:20])


@pytest.mark.slow
def test_a_curved_law_with_a_meter_of_energy_is_analysed_as_it_runs(file, simulate):
    changes = {CONTROL + "law": f"{file}:Smooth", "events": [], "duration": 12}
    run, point = simulate(Scenario("case4").changed(changes)), steady_state(scenario(changes))
    assert at(run, "cig3.q_var", 12) == pytest.approx(point.cigs["cig3"].q, abs=0.01)
    found = modes(scenario(changes))
    (assumed,) = found.notes
    assert found.stable and "Smooth declares no state_variables" in assumed


@pytest.mark.parametrize(
    "name", ["Threshold", "Sign", "Corner", pytest.param("Root", marks=pytest.mark.soak)]
)
@pytest.mark.slow
def test_a_law_that_switches_gets_no_verdict(name, file):
    found = modes(scenario({CONTROL + "law": f"{file}:{name}"}))
    assert found.stable is None and not len(found.eigenvalues)
    assert "switches" in found.notes[0] and "no linear model" in found.notes[0]


def test_a_law_that_keeps_time_in_its_own_way_is_followed_or_refused(file):
    own = scenario({CONTROL + "law": f"{file}:OwnClock"})
    before, after = (steady_state(own, at).cigs["cig1"] for at in (3, 12))
    assert (before.f, after.f) == pytest.approx((50 - 9.4e-5 * before.p / math.tau, 50))
    with pytest.raises(InputError, match="switches now and then"):
        steady_state(scenario({CONTROL + "law": f"{file}:Counting", "duration": 100}))
    with pytest.raises(InputError, match=r"changes with now\.time"):
        steady_state(scenario({CONTROL + "law": f"{file}:Stamped"}))


@pytest.mark.slow
def test_a_law_with_limits_gets_the_answers_of_one_without():
    plain, limited = (scenario({CONTROL + "law": law}, "case1") for law in ("resilient", "guarded"))
    assert modes(limited).eigenvalues[:10] == pytest.approx(modes(plain).eigenvalues[:10], rel=1e-4)


@pytest.mark.soak
def test_a_point_beyond_a_laws_limits_is_refused():
    with pytest.raises(InputError, match="limit"):
        steady_state(scenario({CONTROL + "law": "guarded", "duration": 30}, "case3"))


@pytest.mark.slow
def test_the_example_law_starts_flat_on_late_and_lossy_links(simulate):
    links = {"communication.delay": 0.1, "communication.loss": 0.2}
    dapi = Scenario(ROOT / "examples/dapi.yaml").changed({"events": [], "duration": 30} | links)
    settled = at(simulate(dapi.changed({"duration": 90})), "cig3.v_v", 90)
    assert simulate(dapi.changed({"start": "steady"})).trace["cig3.v_v"] == pytest.approx(settled, abs=1e-3)


def test_results_can_be_pickled_and_keep_names_as_text():
    spec = scenario({"grid.loads.<b>": {"bus": "bus2", "r": 0.5, "x": 400}})
    point, found = steady_state(spec), modes(spec)
    assert pickle.loads(pickle.dumps(point)) == point and "cig4  50.0000" in repr(point)
    again = pickle.loads(pickle.dumps(found))
    assert (again.matrix == found.matrix).all() and repr(again) == repr(found)
    assert "load <b>" in repr(found) and "load &lt;b&gt;" in found._repr_html_()
    # Each eigenvalue of the matrix is one of the spectrum, or is neutral, or has died away.
    multipliers, spectrum = np.linalg.eigvals(found.matrix), np.exp(found.eigenvalues * found.cycle)
    assert len(set(found.states)) == len(multipliers)
    assert abs(multipliers[:, None] - spectrum).min(axis=1).max() < 1e-4
