"""The shipped notebook, in a real kernel."""

import nbformat
import pytest
from nbclient import NotebookClient

from support import ROOT


@pytest.mark.slow
def test_the_tour_runs_shows_its_results_and_writes_nothing(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    scenario, run, plot, mine, modes, _ = (cell.outputs[-1] for cell in notebook.cells if "outputs" in cell)
    assert "loss 20 %" in scenario.data["text/html"] and "image/png" in plot.data
    assert all("completed 15 s" in one.data["text/html"] for one in (run, mine))
    assert "<table" in modes.data["text/html"] and "not stable" not in modes.data["text/html"].lower()
    assert "Stable" in modes.data["text/html"] or " stable" in modes.data["text/html"]
    printed = "".join(output.text for output in notebook.cells[-1].outputs)
    mild, hard = (float(line.split()[-2]) for line in printed.splitlines())
    assert 49.5 < hard < mild < 50 and not any(tmp_path.iterdir())
