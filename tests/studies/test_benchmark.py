"""`gridchorus benchmark`, from entries to files."""

import csv
import math
import shutil
from pathlib import Path

import pytest

import gridchorus
from browser import launch, plotted, visit
from docs import block, commands
from external import build_dapi
from gridchorus_agents.registry import find_law
from support import ROOT, cli

LAW = """
from gridchorus_agents import SecondaryLaw, SecondarySettings, Setpoints

class Mine(SecondaryLaw):
    Settings = SecondarySettings
    fields = ("Omega",)

    def tell(self, now):
        return {"Omega": self.Omega}

    def correct(self, now, neighbours):
        apart = sum(self.Omega - other["Omega"] for other in neighbours)
        self.Omega -= self.site.period * %s * (now.omega - self.site.omega + apart)
        return Setpoints(omega=self.Omega)
"""
NAME = "=<b>&_{%"


def rows(file):
    with Path(file).open(newline="") as stream:
        return {row["law"]: row for row in csv.DictReader(stream)}


@pytest.mark.slow
def test_a_law_of_ones_own_against_others(command):
    for name, gain in {"good": "0.5", "wild": "-5", "broken": "(1 / 0)"}.items():
        Path(name).mkdir()
        Path(name, "law.py").write_text(LAW % gain)
        Path(name, f"{name}.yaml").write_text("control: {law: law.py:Mine}")
    Path("good/good.yaml").write_text(f"name: '{NAME}'\ncontrol: {{law: law.py:Mine, p_droop: 2e-5}}")
    words = ["benchmark", "good/good.yaml", "wild/wild.yaml", "droop", "--quick", "--out", "out"]
    assert command(*words)[0] == 0
    good, wild, droop = rows("out/table.csv").values()

    # The mean frequency error decays at the gain, from the droop's share of the step of up to 21 kW.
    closed_form = math.log(2e-5 * 20e3 / 4 / (2 * math.pi * 0.002)) / 0.5
    assert float(good["frequency_settling_s"]) == pytest.approx(closed_form, rel=0.15)
    assert (good["law"], good["messages_per_s"]) == (f"'{NAME}", "60.0")
    assert "frequency_settling_s" in good["best_in"].split()
    assert set(wild.values()) == {"wild", "1-quick", "diverged", ""}
    assert (droop["frequency_settling_s"], droop["tolerated_delay_ms"]) == ("no aim", "silent")
    assert r"=$<$b$>$\&\_\{\% & \textbf{" in Path("out/table.tex").read_text()

    before = Path("out/table.csv").read_bytes()
    _, _, said = command(*words)
    assert "6 of 6 runs are already in" in said
    assert Path("out/table.csv").read_bytes() == before

    with launch() as browser, visit(browser, Path("out/benchmark.html").resolve().as_uri()) as page:
        assert plotted(page, "frequency_error", "plot.data.length") == [3]
        assert page.locator("td").first.text_content() == NAME
        page.select_option("#case", "liar")
        assert "Not run in this case: wild, droop" in page.text_content("#problems")

    Path("wild/law.py").write_text(LAW % "(1 / 0)")
    status, printed, said = command("benchmark", "wild/wild.yaml", "broken/broken.yaml", *words[-3:])
    assert (status, rows("out/table.csv")["wild"]["frequency_settling_s"]) == (1, "failed")
    assert "wild has changed" in said
    assert "ZeroDivisionError" in printed


@pytest.mark.slow
def test_it_repeats(command):
    for out in "ab":
        command("benchmark", "leaky", "--quick", "--out", out)
    assert Path("a/table.csv").read_bytes() == Path("b/table.csv").read_bytes()

    result = gridchorus.benchmark("leaky", quick=True, out="a")
    assert result.rows[0]["voltage_settling_s"] == "no aim"
    assert ">leaky</td>" in result._repr_html_()


@pytest.mark.parametrize(
    ("entries", "text", "message"),
    [
        (["dapy"], "", "unknown law 'dapy'"),
        (["dapi", "dapi"], "", "two entries are called 'dapi'"),
        (["lost.yaml"], "", "there is no file lost.yaml"),
        (["law.py"], "", "name the law's class too"),
        (["e.yaml"], "name: mine", "needs a `control` block"),
        (["e.yaml"], "control: {law: dapi}\nduration: 5", "line 2.*not a whole scenario"),
        (["e.yaml"], "control: {law: dapi}\naims: [frequncy]", "line 2.*'frequency'"),
        (["e.yaml"], "control: {law: dapi}\nleader: {pining: 1}", "line 2"),
        ([type("Unsaved", (find_law("dapi"),), {})], "", "exists only in this process"),
        (["transition"], "", "transition"),
    ],
)
def test_a_bad_entry_is_refused_before_anything_runs(tmp_path, monkeypatch, entries, text, message):
    monkeypatch.chdir(tmp_path)
    Path("e.yaml").write_text(text)
    with pytest.raises(gridchorus.InputError, match=message):
        gridchorus.benchmark(*entries, quick=True, out="out")
    assert not Path("out").exists()


@pytest.mark.soak
def test_the_manuals_examples_run(tmp_path):
    (tmp_path / "mine.py").write_text(block("docs/tutorial.md", "python", "class Averaging"))
    (tmp_path / "entry.yaml").write_text(block("docs/benchmark.md", "yaml", "mine.py"))
    (words,) = commands(block("docs/benchmark.md", "sh", "--quick"))
    cli(*words, "entry.yaml", cwd=tmp_path)
    assert set(rows(tmp_path / "runs/benchmark/table.csv")) == {
        "dapi",
        "resilient",
        "droop",
        "Faster averaging",
    }


@pytest.mark.soak
def test_a_program_scores_as_its_law_does(tmp_path):
    shutil.copy(ROOT / "examples" / "dapi.py", tmp_path)
    (tmp_path / "mine.yaml").write_text(
        "control: {law: dapi.py:Dapi, m: 9.4e-5, n: 1.3e-3, k: 0.5, kappa: 1, a: 1, b: 100, beta: 0.2}"
    )
    control = build_dapi(tmp_path).read_text().partition("cig_defaults:\n")[2]
    (tmp_path / "c.yaml").write_text(control)
    cli("benchmark", "mine.yaml", "c.yaml", "--quick", "--out", "runs/benchmark", cwd=tmp_path)
    law, program = rows(tmp_path / "runs/benchmark/table.csv").values()
    assert law | {"law": "c"} == program
