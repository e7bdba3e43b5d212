"""What constant-power loads do to each control: the table on the model page."""

import re

import numpy as np
import pytest

from grids import case
from support import ROOT, during, event

PAGE = (ROOT / "docs/model.md").read_text(encoding="utf-8")
SWINGS = [float(volts) for volts in re.findall(r"^\| Case .* \| ([\d.]+) V \|$", PAGE, re.MULTILINE)]
ROWS = [
    ("case1", "paper", 1, {}),
    ("case1", "resilient", 1, {}),
    ("case1", "guarded", 1, {}),
    ("case1", "paper", 0.5, {}),
    ("case1", "paper", 1, {"cig_defaults__control__average_voltage__kp": 100}),
    ("case2", "paper", 1, {}),
    ("case4", "pfqv", 1, {}),
]


@pytest.mark.parametrize(("row", "stated"), list(zip(ROWS, SWINGS, strict=True)))
@pytest.mark.slow
def test_the_swing_after_a_load_step(row, stated):
    name, law, share, changes = row
    loads = {load: {"constant_power": share} for load in ("load1", "load2")}
    step = event(30, "set_load", load="load1", r=3 / 1.1, x=2 / 1.1)
    run = case(name, law, duration=50, events=[step], grid__loads=loads, **changes).simulate()
    print(swing := np.ptp(during(run, "mean_voltage", 45)))
    assert swing == pytest.approx(stated, rel=0.02, abs=0.05)
