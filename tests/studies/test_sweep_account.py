"""What the terminal shows of a sweep."""

from pathlib import Path

from gridchorus._report.blocks import TableBlock
from gridchorus._studies.accounts import of_sweep
from gridchorus._studies.sweep.study import Sweep

GOOD = {"status": "completed", "passed": True, "settled": True, "voltage_error": 0.0125}


def account(rows):
    results = [({"communication.delay": f"{n} s"}, row) for n, row in enumerate(rows)]
    return list(of_sweep(Sweep(Path("out"), "voltage_error", "%", results, [], at_end=True)))


def test_a_small_sweep_shows_each_run():
    diverged = {"status": "diverged", "passed": False}
    _, table, legend, *_ = account([GOOD, GOOD | {"settled": False, "passed": False}, diverged])
    assert table.header == ["communication.delay", "Status", "Passed", "voltage_error"]
    assert table.rows == [
        ["0 s", "completed", "yes", "1.25 %"],
        ["1 s", "completed", "no", "~1.25 %"],
        ["2 s", "diverged", "no", "none"],
    ]
    assert "not settled" in legend


def test_a_large_sweep_leaves_its_runs_to_the_file():
    assert not any(isinstance(block, TableBlock) for block in account([GOOD] * 21))
