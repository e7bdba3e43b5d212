"""Shipped scenarios give the traces that format 1's release gave. Never regenerate data/format1/traces."""

import csv

import numpy as np
import pytest

from gridchorus import Scenario
from support import ROOT

TRACES = sorted((ROOT / "tests/data/format1/traces").glob("*.csv"))
FLOOR = {"p_w": 1e3, "q_var": 1e3}
"""Powers pass through zero, where an error relative to the value itself means nothing."""


@pytest.mark.parametrize("file", TRACES, ids=lambda file: file.stem)
def test_a_shipped_scenario_gives_its_released_trace(simulate, file):
    name, _, start = file.stem.partition("-")
    run = simulate(Scenario(name).changed({"start": start or "dead"}))
    assert run.passed or start  # the gallery's test leaves these scenarios to this one
    trace = run.trace
    header, *rows = csv.reader(file.read_text(encoding="utf-8").splitlines())
    released = dict(zip(header, np.array(rows, float).T, strict=True))
    kept = np.searchsorted(trace["time_s"], released["time_s"] - 1e-6)
    for column, values in released.items():
        floor = 1e-6 * FLOOR.get(column.rpartition(".")[2], 1)
        assert trace[column][kept] == pytest.approx(values, rel=1e-6, abs=floor, nan_ok=True), column
