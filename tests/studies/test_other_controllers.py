"""Studies of a program, and of a law that cannot be copied."""

import csv
import json

import pytest

from external import build_dapi
from gridchorus import Run
from support import ROOT

BREAKABLE = {
    "duration": 4,
    "events": [{"at": 2, "do": "set_load", "load": "load1", "r": 2.4, "x": 1.6}],
    "stress": {
        "from": 1.5,
        "to": 3.5,
        "faults": ["tamper"],
        "at_most": 1,
        "limits": {"tamper": {"Omega": 50}},
    },
    "expect": [{"metric": "frequency_error", "from": 1.5, "max": 0.2}],
}


@pytest.mark.slow
def test_a_program_is_swept_and_stressed(command, tmp_path):
    (tmp_path / "own.yaml").write_text(json.dumps({"extends": build_dapi(tmp_path).name, **BREAKABLE}))
    command("sweep", "own.yaml", "--vary", "cig_defaults.control.settings.k=0.25,2", "--out", "swept")
    with (tmp_path / "swept" / "results.csv").open() as file:
        quick, slow = (float(row["frequency_error"]) for row in csv.DictReader(file))
    assert quick < slow / 10
    assert command("stress", "own.yaml", "--runs", "3", "--out", "out")[0] == 1
    found = Run(tmp_path / "out" / "found")
    assert not found.passed and found.summary["controllers"]["cig1"]["kind"] == "program"


@pytest.mark.slow
def test_a_law_whose_state_cannot_be_pickled_is_stressed(command, tmp_path):
    source = (
        (ROOT / "examples" / "dapi.py")
        .read_text()
        .replace("from collections", "import ctypes\nfrom collections")
    )
    handle = "self.handle = ctypes.pointer(ctypes.c_double())\n        self.heard:"
    (tmp_path / "dapi.py").write_text(source.replace("self.heard:", handle))
    (tmp_path / "dapi.yaml").write_text((ROOT / "examples" / "dapi.yaml").read_text())
    (tmp_path / "own.yaml").write_text(json.dumps({"extends": "dapi.yaml", **BREAKABLE}))
    assert command("stress", "own.yaml", "--runs", "3", "--out", "out")[0] == 1
    assert Run(tmp_path / "out" / "found").status == "completed"
