"""Thinning, the report and compare commands, and the paper's figures. No browser."""

import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import gridchorus
from gridchorus._report.conditions import Condition
from gridchorus._report.figures import render
from gridchorus._report.thinning import Thinner
from gridchorus._report.view import read_view
from support import cli

EVENTS = [
    {"at": 6, "do": "cut_link", "link": ["cig2", "cig3"]},
    {"at": 7, "do": "kill_agent", "cig": "cig2"},
    {"at": 8, "do": "trip_cig", "cig": "cig4"},
    {"at": 9, "do": "restore_link", "link": ["cig2", "cig3"], "one_way": True},
    {"at": 10, "do": "start_agent", "cig": "cig2"},
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    changes = {"name": "$x^{$", "duration": 12, "events": EVENTS}
    return gridchorus.Scenario("lossy").changed(changes).run(tmp_path_factory.mktemp("report") / "run")


@pytest.fixture
def copy(run, tmp_path):
    folder = shutil.copytree(run.folder, tmp_path / "copy")
    (folder / "report.html").unlink()
    return folder


def thin(rows, buckets, block=997):
    thinner = Thinner(np.ones(rows.shape[1]), buckets)
    for start in range(0, len(rows), block):
        piece = rows[start : start + block]
        thinner.add(start + np.arange(len(piece)), piece)
    return thinner.curves()


def test_thinning_keeps_peaks_and_the_edges_of_gaps():
    rows = np.random.default_rng(1).normal(0, 0.01, (100_000, 2)).astype(np.float32)
    peaks = {1: 5, 33_333: -4, 50_001: 0.2, 99_998: 3}
    rows[list(peaks), 0] = list(peaks.values())
    rows[70_001:70_500, 1] = np.nan
    spiky, gappy = thin(rows, 200)
    assert len(spiky.ticks) <= 800
    assert {0, *peaks, 99_999} <= set(spiky.ticks.tolist())
    for n, curve in enumerate((spiky, gappy)):
        np.testing.assert_array_equal(curve.values, rows[curve.ticks, n])
    assert {70_000, 70_001, 70_499, 70_500} <= set(gappy.ticks.tolist())


def test_thinning_spends_its_points_on_transients():
    after = np.maximum(np.arange(144_000) - 90_000, 0)
    rows = (np.exp(-after / 40) * np.sin(after / 3))[:, None]
    (curve,) = thin(rows, 500)
    drawn = np.interp(np.arange(len(rows)), curve.ticks, curve.values)
    assert abs(drawn - rows[:, 0]).max() < 0.01


def test_the_view_has_the_trace_and_the_outages(run):
    view = read_view(run.folder)
    np.testing.assert_allclose(view.curves["p"][0].values, run.trace["cig1.p_w"] / 1e3, rtol=1e-6)
    np.testing.assert_allclose(view.curves["mean"][0].values, run.metrics["mean_voltage"], rtol=1e-6)
    np.testing.assert_array_equal(np.isnan(view.curves["v"][3].values), run.trace["time_s"] >= 8)
    assert {one.text: times for one, times in view.held.items() if isinstance(one, Condition)} == {
        "every link set to 50 % loss, 200 ms delay": [0],
        "cig2 – cig3 cut": [6, 9],
        "cig3 → cig2 cut": [9],
        "agent cig2 dead": [7, 10],
        "cig4 off the grid": [8],
    }
    loss, delay = (view.traffic.curves[key].values[:11] for key in ("loss", "delay"))
    assert loss.mean() == pytest.approx(50, abs=5)
    assert delay == pytest.approx(200)


def test_a_report_needs_neither_plotting_library_imported(copy):
    code = (
        "import sys, pathlib, gridchorus._report as r; r.add_report(pathlib.Path(sys.argv[1]), None);"
        "assert not {'matplotlib', 'plotly'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code, copy], check=True, timeout=120)
    assert (copy / "report.html").exists()


def test_report_completes_the_summary_of_a_killed_launcher(run, copy):
    left = {
        key: value for key, value in run.summary.items() if key not in ("metrics", "expectations", "passed")
    }
    (copy / "summary.json").write_text(json.dumps(left))
    cli("report", copy)
    assert json.loads((copy / "summary.json").read_text()) == run.summary
    assert (copy / "report.html").read_bytes() == (run.folder / "report.html").read_bytes()


def test_report_leaves_a_run_that_may_be_going_alone(copy):
    going = json.dumps({"format": 1, "status": "interrupted", "message": "", "finished": False})
    (copy / "summary.json").write_text(going)
    lines = (copy / "trace.csv").read_text().splitlines(keepends=True)
    (copy / "trace.csv").write_text("".join(lines[:302]) + "7.525,50.0")
    cli("report", copy)
    assert (copy / "summary.json").read_text() == going
    page = (copy / "report.html").read_text(encoding="utf-8")
    assert "<strong>Unfinished</strong>" in page and "ends at 7.5 s" in page
    assert "agent cig2 killed" in page and "cig4 disconnected" not in page


@pytest.mark.parametrize(("kind", "mark"), [("png", b"\x89PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")])
def test_figures_for_print(run, kind, mark):
    content = render(run.plot(), kind, dpi=50)
    assert mark in content[:300] and b"/Type3" not in content


def test_a_figure_shows_in_a_notebook(run):
    assert run.plot()._repr_png_().startswith(b"\x89PNG")


def test_bad_input_is_explained_and_nothing_is_overwritten(copy, tmp_path):
    mine = tmp_path / "mine.svg"
    mine.write_text("mine")
    assert "--force" in cli("report", copy, "--out", mine, status=2).stderr
    assert "--force" in cli("compare", copy, copy, "--out", mine, status=2).stderr
    assert mine.read_text() == "mine"
    cli("compare", copy, "--out", mine, "--force")  # its name, the title, is not valid mathtext
    assert "<svg" in mine.read_text()
    assert ".pdf" in cli("report", copy, "--out", tmp_path / "a.gif", status=2).stderr
    assert "not a run folder" in cli("compare", copy, tmp_path, cwd=tmp_path, status=2).stderr


@pytest.mark.slow
def test_paper_gives_its_figures_and_the_measured_table(tmp_path):
    (tmp_path / "case1").write_text("not the shipped scenario")
    cli("paper", "--out", "out", "--runs", 4, cwd=tmp_path)
    out = tmp_path / "out"
    figures = {"frequency", "voltage", "active-power", "reactive-power", "trade-off"}
    assert {path.stem for path in out.glob("*.pdf")} == {path.stem for path in out.glob("*.png")} == figures
    rows = list(csv.DictReader((out / "table.csv").read_text().splitlines()))
    for column, expected, within in (
        ("P sharing error", [0, 42, 120, 0], 2),
        ("Q sharing error", [0, 71, 154, 309], 2),
        ("Voltage spread", [16.9, 10.1, 0, 0], 0.2),
    ):
        assert [float(row[column].split()[0]) for row in rows] == pytest.approx(expected, abs=within)
    assert (out / "table.tex").read_text().count(r"\%") == 8
    assert "--force" in cli("paper", "--out", out, status=2).stderr
