"""What users stored with a release opens in every later one. Never regenerate data/format1."""

import shutil

import pytest

import gridchorus
import gridchorus_agents
from support import ROOT, cli

STORED = ROOT / "tests/data/format1"


@pytest.mark.parametrize("scenario", ["scenario.yaml", "run/scenario.yaml"])
def test_a_stored_scenario_still_gives_the_stored_run(simulate, scenario):
    stored, again = gridchorus.Run(STORED / "run"), simulate(gridchorus.Scenario(STORED / scenario))
    assert again.passed
    assert again.summary["events"] == stored.summary["events"]
    for column, values in stored.trace.items():
        assert again.trace[column] == pytest.approx(values, rel=1e-5, abs=1e-2, nan_ok=True), column
    assert (again.folder / "links.csv").read_text("utf-8") == (STORED / "run/links.csv").read_text("utf-8")


def test_a_stored_run_opens_whole(tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    run = gridchorus.Run(folder)
    assert (run.status, run.passed, len(run.trace["c 3.v_v"])) == ("completed", True, 101)
    assert run.metrics["mean_voltage"][-1] == pytest.approx(
        run.summary["metrics"]["intervals"][-1]["mean_voltage"]
    )
    cli("report", folder)
    assert "Three CIGs on two buses." in (folder / "report.html").read_text(encoding="utf-8")


def test_a_later_format_is_refused_by_name(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 2}')
    assert "has format 2" in cli("report", tmp_path, status=2).stderr


def test_released_names_are_still_there():
    for name in ("InputError", "Run", "Scenario"):
        assert name in gridchorus.__all__ and getattr(gridchorus, name)
    for name in ("Law", "Measurement", "Message", "Primary", "Quantity", "Setpoints", "Site"):
        assert name in gridchorus_agents.__all__ and getattr(gridchorus_agents, name)
