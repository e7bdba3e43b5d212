"""The wheel, away from the checkout."""

import os
import subprocess
import sys

import pytest

from support import ROOT, cli_process


@pytest.mark.slow
def test_the_wheel_runs_a_shipped_case_and_caches_its_kernel_elsewhere_if_it_must(tmp_path):
    site = tmp_path / "site"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-compile", "-t", site, ROOT],
        check=True,
    )
    # A file in its place keeps even root from writing there, as on a read-only install.
    (site / "gridchorus_plant/solver/__pycache__").touch()
    environment = os.environ | {
        "PYTHONPATH": str(site),
        "HOME": str(tmp_path),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
    }
    environment.pop("NUMBA_CACHE_DIR", None)
    first, second = (
        cli_process("run", "case1", "--set", "duration=1", cwd=tmp_path, env=environment) for _ in range(2)
    )
    assert "Compiling the plant" in first.stdout
    assert "Compiling" not in second.stdout + second.stderr
    assert any((tmp_path / "cache").rglob("*.nbi"))
    assert "Completed 1 s" in second.stdout
    assert (site / "gridchorus/_shipped/case1.yaml").exists()
