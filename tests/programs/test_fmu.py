"""An FMU as a controller, against the same arithmetic in a Python law."""

import os
import signal
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from external import assert_same_trace, write_scenario
from fmus import CONTROL, GUID, build_fmu
from gridchorus import InputError, Scenario
from support import event

LAW = """
from dataclasses import dataclass

from gridchorus_agents import Law, Primary, Setpoints


class Consensus(Law):
    fields, records = ("Omega",), ("Omega", "seen")

    @dataclass(frozen=True)
    class Settings:
        gain: float = 2.0

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.Omega, self.newest = 0.0, {}

    @classmethod
    def primary(cls, settings):
        return Primary.p_omega(droop=9.4e-5, voltage_droop=1.3e-3, cutoff=31.41)

    def tell(self, now):
        return {"Omega": self.Omega}

    def act(self, now, inbox):
        site = self.site
        self.newest |= {message.sender: message for message in inbox}
        heard = {name: one for name, one in self.newest.items() if now.tick - one.tick < 8}
        second = heard.get([*self.newest, None, None][1])
        self.seen = second.values["Omega"] + (now.tick - second.tick) * site.period if second else 0.0
        total = sum(one.values["Omega"] for one in heard.values())
        pull = site.omega - now.omega + total - len(heard) * self.Omega
        self.Omega += site.period * self.settings.gain * pull
        return Setpoints(omega=site.omega + self.Omega, v=400 * min(now.time, 1))
"""


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    return {version: str(build_fmu(tmp_path_factory.mktemp("fmu"), version)) for version in (2, 3)}


def beside_python_laws(folder, controls, **keys):
    (folder / "law.py").write_text(LAW)
    cigs = {name: {"control": control} for name, control in controls.items()}
    return Scenario(write_scenario(folder, {"law": "law.py:Consensus"}, cigs=cigs, **keys))


def test_fmi_2_and_3_give_the_trace_of_the_python_law(fmus, tmp_path, simulate):
    events = [
        event(1.1, "cut_link", link=["cig2", "cig3"], **{"for": 0.4}),
        event(1.3, "set_control", agent="cig2", settings={"gain": 4}),
        event(1.4, "set_control", agent="cig3", settings={"gain": 1}),
    ]
    keys = {"duration": 2, "events": events, "communication": {"loss": 0.2, "delay": 0.05}}
    python = beside_python_laws(tmp_path, {}, **keys).simulate()
    controls = {f"cig{version}": CONTROL | {"file": file, "silence": 0.2} for version, file in fmus.items()}
    run = simulate(beside_python_laws(tmp_path, controls, **keys), transport="mqtt")
    assert_same_trace(run, python)
    assert python.trace["cig2.seen"].any()
    ran = [run.summary["controllers"][name] for name in controls]
    assert [(one["fmi"], one["guid"], *one["files"]) for one in ran] == [
        (version, GUID, "consensus.fmu") for version in ("2.0", "3.0")
    ]
    assert_same_trace(Scenario(run.folder / "scenario.yaml").simulate(), python)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"settings": {"fail_at": 0.1}}, ["tick 4", "the solver gave up", "fmi2DoStep"]),
        ({"neighbours": ["cig4"]}, ["inputs for 2 neighbours", "cig4, cig1, cig3"]),
    ],
)
def test_a_failure_is_told(fmus, tmp_path, changes, words):
    run = beside_python_laws(tmp_path, {"cig2": CONTROL | {"file": fmus[2]} | changes}).simulate()
    assert run.status == "failed"
    assert all(word in run.summary["message"] for word in ["agent cig2", *words]), run.summary["message"]


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="the FMU's process is found through /proc")
def test_an_fmu_that_crashes_leaves_no_folder(fmus, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    simulation = beside_python_laws(tmp_path, {"cig2": CONTROL | {"file": fmus[2]}}).start()
    simulation.step()
    for maps in Path("/proc").glob("[0-9]*/maps"):
        with suppress(OSError):
            if str(scratch) in maps.read_text():  # it has loaded the unpacked library
                os.kill(int(maps.parent.name), signal.SIGKILL)
    simulation.step()
    assert simulation.result().status == "failed" and not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"file": "law.py"}, "as an FMU"),
        ({"file": "absent.fmu"}, "No such file"),
        ({"variables": {"omega_set": "w_ref"}}, "nothing feeds the FMU's input clock"),
        ({"variables": {"omega_set": "wref", "time": "clock"}}, "did you mean 'w_ref'"),
        ({"variables": {"omega_st": "w_ref", "time": "clock"}}, "omega_st is no signal"),
        ({"variables": {"p": "omega", "time": "clock"}}, "omega is in rad/s, and p in W"),
        ({"settings": {"gian": 1}}, "did you mean 'gain'"),
        ({"settings": {"gain": "high"}}, "cannot be 'high'"),
        ({"records": ["x"]}, "has no output x"),
        ({}, "fail_at is fixed once it has started"),
    ],
)
def test_mistakes_are_found_without_running_it(fmus, tmp_path, changes, words):
    control = CONTROL | {"file": fmus[3], "settings": {"fail_at": 0}} | changes
    events = [event(0.1, "set_control", agent="cig2", settings={"fail_at": 2})]
    with pytest.raises(InputError) as caught:
        beside_python_laws(tmp_path, {"cig2": control}, events=events)
    assert words in str(caught.value)
