"""`modes`, against what runs do."""

import csv
import json
import math

import numpy as np
import pytest
from click.testing import CliRunner

import docs
from gridchorus import InputError
from gridchorus._analysis import modes as find_modes
from gridchorus._cli import cli
from gridchorus._running.execute import execute
from gridchorus._scenario import Source, load_spec
from support import ROOT

CONTROL = "cig_defaults.control."
KI = CONTROL + "power_loop.ki"
NUDGE = {"at": 0.1, "do": "set_load", "load": "load1", "r": 2.999997}

LAW = '''
from dataclasses import dataclass
import numpy as np
from gridchorus_agents import Law, Primary, Setpoints

class Lazy(Law):
    """Droop, with a frequency integrator that acts every third tick, and a state with a chosen mode."""

    @dataclass
    class Settings:
        growth: float

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.count, self.memory = 0, {"states": np.zeros(2)}

    @classmethod
    def primary(cls, settings):
        return Primary.p_omega(droop=9.4e-5, voltage_droop=1.3e-3, cutoff=31.41)

    def tell(self, now):
        return {}

    def act(self, now, inbox):
        x, site = self.memory["states"], self.site
        self.count += 1
        if self.count % 3 == 0:
            x[0] -= 3 * site.period * (now.omega - site.omega)
        x[1] += site.period * (self.settings.growth * x[1] + 1e-9 * (now.v - site.voltage))
        return Setpoints(omega=site.omega + x[0], v=site.voltage * min(now.time, 1) + 1e-3 * x[1])
'''


def simulate(name, changes, folder):
    spec = Source.read(name).changed(changes).resolve()
    return execute(spec, folder / "run", transport="memory")


def modes(name, time, changes):
    return find_modes(Source.read(name).changed(changes).resolve(), time)


def ringing(name, changes, duration, folder):
    """The run's change in P from tick to tick, after a tiny load step from rest."""
    changes = changes | {"start": "steady", "events": [NUDGE], "duration": duration, "expect": []}
    trace = simulate(name, changes, folder).trace
    return np.diff(trace["cig4.p_w"])


@pytest.mark.parametrize(
    ("changes", "stable"),
    [
        ({KI: 1}, True),
        ({KI: 2}, True),
        ({KI: 3}, False),
        ({KI: 6}, False),
        ({KI: 6, "communication.period": 0.005}, True),
    ],
)
@pytest.mark.slow
def test_the_verdict_on_case_3_is_that_of_a_run_from_a_dead_grid(changes, stable, tmp_path):
    run = simulate("case3", changes | {"duration": 34, "expect": []}, tmp_path)
    calm = run.status == "completed" and np.ptp(run.trace["cig4.v_v"][-20:]) < 0.01
    assert modes("case3", 30, changes).stable == calm == stable


@pytest.mark.parametrize(
    ("name", "changes", "duration"),
    [
        ("case3", {KI: 3}, 8),
        ("case4", {"communication.delay": 0.1, CONTROL + "voltage.coupling": 20}, 36),
    ],
)
def test_growth_and_frequency_are_those_of_a_run(name, changes, duration, tmp_path):
    found = modes(name, 30, changes)
    swing = ringing(name, changes, duration, tmp_path)[-160:]
    early, late = (np.linalg.norm(half * np.hanning(80)) for half in (swing[:80], swing[80:]))
    growth = math.log(late / early) / 2
    frequency = np.fft.rfftfreq(4000, 0.025)[abs(np.fft.rfft(swing, 4000)).argmax()]
    assert not found.stable
    assert found.least_damped[0].rate.real == pytest.approx(growth, rel=0.01)
    # Both are above the 10 Hz that one sample per t2 can show.
    assert found.least_damped[0].frequency == pytest.approx(frequency, abs=0.02)


@pytest.mark.parametrize("delay", [0, 0.025])
def test_one_tick_of_delay_upsets_paper_on_a_path_as_in_a_run(delay, tmp_path):
    path = [["cig1", "cig2"], ["cig2", "cig3"], ["cig3", "cig4"]]
    changes = {"communication.links": path, "communication.delay": delay, "duration": 20, "expect": []}
    run, found = simulate("case1", changes, tmp_path), modes("case1", 20, changes)
    calm = run.status == "completed" and np.ptp(run.trace["cig4.v_v"][-20:]) < 0.01
    assert found.stable == calm == (delay == 0)


def test_a_very_slow_mode_is_not_taken_for_a_neutral_one():
    slow, slower = (modes("case1", 30, {CONTROL + "average_voltage.ki": ki}) for ki in (1e-2, 1e-3))
    # Four CIGs' watts raise the voltage by V / 2P each, where P is the total.
    assert slow.least_damped[0].rate.real == pytest.approx(-1e-2 * 4 * 400 / (2 * 4 * 24201), rel=0.02)
    assert slower.least_damped[0].rate.real == pytest.approx(slow.least_damped[0].rate.real / 10, rel=0.01)
    assert all(state.endswith(".law.d") for state in slower.least_damped[0].states)
    # The common angle, the sum of the estimator's states, and three differences between the PI states.
    assert slower.neutral == 5


@pytest.mark.parametrize("growth", [-1e-4, 1e-4])
def test_a_users_law_with_a_slow_mode_and_a_cycle_of_its_own(growth, tmp_path):
    (tmp_path / "lazy.py").write_text(LAW)
    control = {"law": f"{tmp_path / 'lazy.py'}:Lazy", "growth": growth}
    found = modes("case4", 6, {"cig_defaults.control": control})
    assert found.stable == (growth < 0)
    assert found.least_damped[0].rate == pytest.approx(growth, rel=0.01)
    assert all(state.endswith("law.memory.states.1") for state in found.least_damped[0].states)
    # Each integrator moves its own frequency at 1/s, but only if it is seen to act every third tick.
    assert min(abs(mode.rate + 1) for mode in found.least_damped) < 0.06
    assert "comes from a run" in found.notes[0]


def test_an_unstable_point_is_found_although_the_run_has_left_it():
    known = modes("case3", 30, {KI: 3})
    found = modes("case3", 30, {KI: 3, "events": [{"at": 0, "for": 0.05, "do": "kill_agent", "cig": "cig2"}]})
    assert not found.stable and "comes from a run" in found.notes[0]
    assert found.least_damped[0].rate == pytest.approx(known.least_damped[0].rate, abs=0.05)


def test_a_split_graph_is_stable_and_loss_is_said_not_to_be_modelled():
    split = {"at": 6, "do": "partition", "groups": [["cig1", "cig2"]]}
    found = modes("case1", 15, {CONTROL + "law": "resilient", "communication.loss": 0.1, "events": [split]})
    assert found.stable and found.least_damped[0].rate.real < -0.05
    assert any("not modelled" in note for note in found.notes)


def test_a_run_that_drifts_for_ever_is_not_called_stable():
    found = modes("case1", 12, {"events": [{"at": 6, "do": "kill_agent", "cig": "cig2"}]})
    assert not found.stable and "no rest point" in found.notes[-1]


def test_too_large_a_model_is_refused():
    with pytest.raises(InputError, match="takes 4,000"):
        modes("case4", 30, {"communication.delay": 6})


def output(*arguments):
    done = CliRunner().invoke(cli, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def cells(text):
    """The words of each line, without the rule under a table's header."""
    return [line.split() for line in text.splitlines() if any(map(str.isalnum, line))]


@pytest.mark.slow
def test_the_pages_examples_print_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example in docs.blocks("docs/analysis.md", "console"):
        line, _, shown = example.removeprefix("$ ").partition("\n")
        (command,) = docs.commands(line)
        printed = cells(output(*command))
        assert printed[: len(cells(shown)) if shown.endswith("...\n") else None] == cells(shown)
    assert (tmp_path / "modes.png").read_bytes().startswith(b"\x89PNG")
    (command,) = docs.commands(docs.block("docs/analysis.md", "sh", "start=steady"))
    assert "Completed 1 s" in output(*command, "--set", "duration=1", "--transport", "memory")


def test_json_and_a_plot_for_print_that_is_not_overwritten(tmp_path):
    plot = tmp_path / "modes.PDF"
    command = ["modes", "case3", "--at=30", "--json", f"--plot={plot}", f"--set={KI}=6", "--set=name=$x^$"]
    found = json.loads(output(*command))
    assert found["stable"] is False and found["modes"][0]["growth_per_s"] > 0 > found["modes"][0]["damping"]
    drawn = plot.read_bytes()
    assert b"/FontFile2" in drawn and b"/Type3" not in drawn
    with pytest.raises(InputError, match="--force"):
        output(*command)
    assert plot.read_bytes() == drawn


def test_the_spectrum_and_the_matrix_as_files(tmp_path):
    command = ["modes", "pogaku", "--at=2", f"--out={tmp_path}"]
    output(*command)
    spectrum = np.genfromtxt(tmp_path / "eigenvalues.csv", delimiter=",", names=True)
    header, *rows = csv.reader((tmp_path / "matrix.csv").read_text().splitlines())
    assert header == ["after 0.01 s", *(row[0] for row in rows)]
    largest = abs(np.linalg.eigvals(np.array([row[1:] for row in rows], float))).max()
    assert math.log(largest) / 0.01 == pytest.approx(spectrum["growth_per_s"][0])
    # 13 states for each CIG and 2 for each line, less one common angle, and 2 for a bus with no resistor.
    assert len(spectrum) == len(rows) == 3 * 13 + 2 * 2 - 1 - 2
    with pytest.raises(InputError, match="--force"):
        output(*command)


def test_a_users_law_that_is_unstable_by_itself_gets_a_verdict(tmp_path):
    source = (ROOT / "examples/dapi.py").read_text(encoding="utf-8")
    (tmp_path / "wrong.py").write_text(source.replace("self.Omega -=", "self.Omega +="), encoding="utf-8")
    (tmp_path / "wrong.yaml").write_text(
        (ROOT / "examples/dapi.yaml").read_text().replace("dapi.py", "wrong.py")
    )
    assert not find_modes(load_spec(tmp_path / "wrong.yaml"), 30).stable
