"""The Python API, and its page."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from ruamel.yaml import YAML

import docs
import gridchorus
from gridchorus import InputError, Run, Scenario
from support import ROOT

SHORT = {"duration": 1, "events": []}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return Scenario("case1").changed(SHORT).run(tmp_path_factory.mktemp("run"))


@pytest.mark.slow
def test_the_pages_examples_print_what_they_say(capsys):
    code = "\n".join(docs.blocks("docs/python.md", "python"))
    exec(code, {})
    promised = [line.partition("  # ")[2] for line in code.splitlines() if line.lstrip().startswith("print(")]
    assert capsys.readouterr().out.splitlines() == promised


def test_the_page_names_the_whole_interface(run):
    assert dir(gridchorus) == ["InputError", "Run", "Scenario", "benchmark"]
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    for word, thing in (("scenario", Scenario("case1")), ("run", run), ("sim", Scenario("case1").start())):
        assert [name for name in dir(thing) if name[0] != "_" and f"`{word}.{name}" not in page] == []


def test_importing_loads_nothing_heavy():
    code = "import sys, gridchorus; assert not {'numpy', 'pandas', 'matplotlib'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)


def test_changed_copies_and_takes_numpy_numbers():
    base = Scenario("case1")
    before = base.to_yaml()
    changed = base.changed({"communication.loss": np.float32(0.5), "seed": np.int64(7)})
    assert base.to_yaml() == before
    assert (
        changed.to_yaml()
        == base.changed({"communication.loss": "50 %"}).changed({"seed": 7}).to_yaml()
        != before
    )


def test_file_name_and_mapping_are_the_same_scenario(tmp_path):
    text = Scenario("case2").to_yaml()
    (tmp_path / "copy.yaml").write_text(text, encoding="utf-8")
    assert Scenario(tmp_path / "copy.yaml").to_yaml() == text
    assert Scenario(YAML(typ="safe").load(text)).to_yaml() == text


def test_every_problem_is_listed():
    with pytest.raises(InputError) as caught:
        Scenario("case1").changed({"communication.los": 0.1, "duration": -1})
    assert "communication.los" in str(caught.value)
    assert "duration" in str(caught.value)


@pytest.mark.parametrize("options", [{"clock": "fast"}, {"transport": "tcp"}, {"broker": "embedded"}])
def test_bad_options_leave_no_folder(options, tmp_path):
    with pytest.raises(InputError):
        Scenario("case1").run(**options)
    assert not any(tmp_path.iterdir())


def test_an_earlier_run_is_replaced_only_by_force(run):
    shutil.copytree(run.folder, "out")
    scenario = Scenario("case1").changed(SHORT | {"duration": 0.5})
    with pytest.raises(InputError, match="not empty"):
        scenario.run("out")
    assert Run("out").trace["time_s"][-1] == 1
    assert scenario.run("out", force=True).trace["time_s"][-1] == 0.5


def test_arrays_frame_and_figure_hold_the_trace(run):
    table = np.genfromtxt(run.folder / "trace.csv", delimiter=",", skip_header=1)
    np.testing.assert_array_equal(np.column_stack(list(run.trace.values())), table)
    np.testing.assert_array_equal(run.to_dataframe().reset_index().to_numpy(), table)
    voltages = [run.trace[f"cig{n}.v_v"] for n in range(1, 5)]
    np.testing.assert_allclose(run.metrics["mean_voltage"], np.mean(voltages, axis=0))
    peaks = [max(line.get_ydata()) for panel in run.plot().axes for line in panel.lines]
    assert pytest.approx(voltages[0].max()) in peaks


def test_a_frame_without_pandas_names_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"gridchorus\[pandas\]"):
        run.to_dataframe()


def test_a_bad_ending_is_returned():
    missed = Scenario("case1").changed(SHORT | {"expect": [{"metric": "mean_voltage", "max": 1}]}).run()
    assert (missed.status, missed.passed) == ("completed", False)
    unstable = {"duration": 2, "cig_defaults.control.k": 1e-3}
    diverged = Scenario(ROOT / "examples/dapi.yaml").changed(unstable).run()
    assert (diverged.status, diverged.passed) == ("diverged", False)
    assert 1 < diverged.trace["time_s"][-1] < 2


def test_opening_a_run_runs_no_code():
    folder = Scenario(ROOT / "examples/dapi.yaml").changed(SHORT).run().folder
    (folder / "dapi.py").write_text("raise RuntimeError('imported')")
    opened = Run(folder)
    assert opened.passed
    assert opened.plot().axes
    assert len(opened.metrics["loading"]) == 41


def test_a_folder_that_holds_no_run(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        Run(tmp_path)


def test_expectations_that_a_shorter_run_drops_are_warned_of():
    with pytest.warns(UserWarning, match="5 of the expectations"):
        gridchorus.Scenario("lossy").changed({"duration": 5})


def test_a_steady_start_that_cannot_be_is_refused_at_once():
    with pytest.raises(gridchorus.InputError, match="steady"):
        Scenario("case1").changed({"start": "steady", "cig_defaults.limits.current": "10 %"})
