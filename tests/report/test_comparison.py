"""The overlay and the tables of `compare`."""

import csv

import pytest

from gridchorus._report.overlay import overlays
from gridchorus._report.view import read_view
from grids import case
from support import cli


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, measures = tmp_path_factory.mktemp("runs"), {"flow_1": {"column": "line:line1.p_w", "as": "mean"}}
    unstable = {"cigs.cig1.current_loop.kp": 0.01, "cigs.cig1.voltage_loop.ki": 1e5}
    return [
        case(duration=1, events=[], start="steady", measures=measures)
        .changed({"name": "=a&b"})
        .run(folder / "a"),
        case(duration=3, events=[], **unstable).run(folder / "b"),
    ]


def test_the_table_as_csv_and_latex(runs, tmp_path):
    for name in ("t.csv", "t.tex"):
        cli("compare", *(run.folder for run in runs), "--out", tmp_path / name)
    good, bad = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert good["run"] == "'=a&b" and float(good["flow_1"]) == runs[0].summary["measures"]["flow_1"]
    assert float(good["voltage_spread"]) == pytest.approx(runs[0].metrics["voltage_spread"][-1])
    assert (bad["status"], bad["passed"], bad["mean_voltage"]) == ("diverged", "false", "")
    text = (tmp_path / "t.tex").read_text()
    assert r"=a\&b & Completed" in text and "Diverged & -- & --" in text and r"flow\_1" in text


def test_an_overlay_keeps_each_run_and_its_gaps(runs, tmp_path):
    *_, flow = overlays([read_view(run.folder) for run in runs])
    assert flow.unit == "W" and flow.curves[0].values == pytest.approx(runs[0].trace["line:line1.p_w"])
    assert not (flow.curves[1].values == flow.curves[1].values).any()
    command = ["compare", *(run.folder for run in runs), "--out", tmp_path / "o.svg", "--signal"]
    assert "did you mean 'cig1.p_w'" in cli(*command, "cig1.pw", status=2).stderr
    cli(*command, "cig1.p_w")
    assert "case1 (diverged)" in (tmp_path / "o.svg").read_text()
