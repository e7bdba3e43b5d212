"""Runs that write nothing: simulate, start, and laws from a notebook."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from gridchorus import InputError, Scenario
from gridchorus_agents import Law, Primary, Setpoints
from grids import case
from support import event

CUT = {"do": "cut_link", "link": ["cig1", "cig2"], "for": "300 ms"}
LOSSY = case(law="resilient", duration=3, events=[], communication__loss=0.2, record={"every": 0.01})


def same(a, b):
    assert list(a.trace) == list(b.trace)
    for name, values in a.trace.items():
        np.testing.assert_array_equal(values, b.trace[name], name)


def finish(sim):
    while not sim.done:
        sim.step()
    return sim.result()


def test_simulate_writes_nothing_and_gives_what_run_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = LOSSY.changed({"events": [CUT | {"at": 1}], "expect": [{"metric": "loading", "max": 0.1}]})
    run = scenario.simulate()
    assert run.folder is None and run.plot().axes and not any(tmp_path.iterdir())
    stored = scenario.run()
    same(run, stored)
    assert run.summary | {"timing": 0} == stored.summary | {"timing": 0}
    assert run.waveforms["cig1.i_a"].tolist() == stored.waveforms["cig1.i_a"].tolist()
    assert list(run._store.link_rows()) == list(stored._store.link_rows())


def test_stepping_applying_and_copying_give_the_bits_of_running():
    later = event(2.001, "short_circuit", bus="bus2", r=10) | {"for": 0.01}
    with LOSSY.start() as sim:
        while sim.time < 1:
            sim.step()
        assert sim.measurements["cig2"].v == sim.result().trace["cig2.v_v"][-1]
        assert (sim.result().status, sim.result().passed) == ("interrupted", False)
        twin = sim.copy()
        sim.apply(CUT)
        sim.apply(later)
        same(finish(sim), LOSSY.changed({"events": [CUT | {"at": 1}, later]}).simulate())
    same(finish(twin), LOSSY.simulate())
    with pytest.raises(InputError, match="the run is over"):
        sim.step()


def test_setpoints_override_one_law():
    sim = case("case4", "droop", duration=4, events=[]).start()
    while not sim.done:
        sim.step({"cig1": Setpoints(omega=100 * np.pi, v=np.float32(400), p=5000)})
    now = sim.measurements
    assert now["cig1"].p - now["cig2"].p == pytest.approx(5000, abs=20)


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda sim: sim.apply({"do": "cut", "link": ["cig1", "cig2"]}), "unknown value 'cut'"),
        (lambda sim: sim.apply(CUT | {"link": ["cig1", "cig3"]}), "no link from cig1 to cig3"),
        (lambda sim: sim.apply(CUT | {"at": 0}), "leave `at` out"),
        (lambda sim: sim.apply(CUT | {"at": 3}), "after the last tick"),
        (lambda sim: sim.apply("heal"), "an event is a mapping"),
        (lambda sim: sim.step({"cig9": Setpoints(omega=314)}), "unknown agent"),
        (lambda sim: sim.step({"cig1": Setpoints(omega=np.nan)}), "finite numbers"),
        (lambda sim: sim.step({"cig1": (314, 400, 0, 0)}), "Setpoints"),
    ],
)
def test_a_mistake_is_refused_and_changes_nothing(act, words):
    sim = LOSSY.start()
    sim.step()
    with pytest.raises(InputError, match=words):
        act(sim)
    same(finish(sim), LOSSY.simulate())


def test_divergence_ends_the_stepping():
    sim = LOSSY.start()
    sim.step({"cig1": Setpoints(omega=1000)})
    assert sim.done and sim.result().status == "diverged"
    with pytest.raises(InputError, match=r"diverged at 0\.025 s"):
        sim.step()


def holding(volts):
    class Hold(Law):
        @dataclass
        class Settings:
            pass

        @classmethod
        def primary(cls, settings):
            return Primary.p_omega(droop=3e-5, voltage_droop=0, cutoff=30)

        def tell(self, now):
            return {}

        def act(self, now, inbox):
            return Setpoints(omega=self.site.omega, v=volts / (now.time < 5))

    return case(
        law=Hold, duration=1, events=[], cigs={f"cig{n}": None for n in (2, 3, 4)}, communication__links=[]
    )


def test_a_class_is_a_law_and_stays_the_one_that_was_given(tmp_path):
    first, second = holding(390), holding(410)
    assert [round(one.simulate().trace["cig1.v_v"][-1]) for one in (first, second)] == [390, 410]
    assert "ZeroDivisionError" in first.changed({"duration": 6}).simulate().summary["message"]
    with pytest.raises(InputError, match=r"Hold exists only in this process"):
        first.run(tmp_path / "no", transport="mqtt")
    assert first.run(tmp_path / "run").status == "completed" and not (tmp_path / "no").exists()


def test_such_a_law_travels_with_its_scenario(tmp_path):
    import cloudpickle

    from gridchorus_agents.registry import DEFINED

    scenario = holding(390)
    (tmp_path / "s.yaml").write_text(scenario.to_yaml(), encoding="utf-8")
    sent = cloudpickle.dumps(scenario)
    DEFINED.clear()
    with pytest.raises(InputError, match="a class in another Python process"):
        Scenario(tmp_path / "s.yaml")
    assert round(pickle.loads(sent).simulate().trace["cig1.v_v"][-1]) == 390


def test_users_text_stays_text_in_a_notebook():
    scenario = LOSSY.changed({"name": "<i>", "description": "<script>"})
    for html in (scenario._repr_html_(), scenario.simulate()._repr_html_()):
        assert "&lt;i&gt;" in html and "<i>" not in html and "<script>" not in html
