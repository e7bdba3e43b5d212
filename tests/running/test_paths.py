"""Any folder that the system allows serves over MQTT."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from deployed import Machines, assert_same_as_memory, ends, free_port, odd_scenario
from gridchorus import Run
from support import COMMAND, ROOT, cli, cli_process

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems allow fewer names")

ODD = os.fsdecode(b"-a:b \xff\n'\"$%#\\").ljust(255, "x")
SHORT = ["--set", "duration=0.5", "--set", "events=[]"]


@pytest.fixture
def odd(tmp_path, monkeypatch):
    """The working directory and TMPDIR, with a scenario and its law."""
    folder = tmp_path / ODD
    folder.mkdir()
    odd_scenario(folder)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


def assert_right(folder, tmp_path):
    assert (folder / "report.html").exists()
    assert_same_as_memory(folder, "odd.yaml", tmp_path, {"duration": 0.5, "events": []})


@pytest.mark.slow
def test_a_live_run_with_its_law_installed_there(odd, tmp_path):
    """The working directory is on the import path of `python -m`, and so is where the packages come from."""
    for package in (
        "agents/gridchorus_agents",
        "broker/gridchorus_broker",
        "wire/gridchorus_wire",
        "gridchorus",
    ):
        shutil.copytree(ROOT / package, odd / Path(package).name)
    shutil.copy(odd / "my laws/toy.py", odd / "only_here.py")
    options = ["--set", "cig_defaults.control.law=only_here:Toy", "--live", "--clock", "virtual"]
    out = odd / ODD
    done = cli_process("run", "odd.yaml", *SHORT, *options, "--port", free_port(), f"--out={out}")
    assert "Dashboard: http" in done.stdout
    assert_right(out, tmp_path)


@pytest.mark.slow
def test_locality_there(odd):
    name = f"{ODD[:250]}.yaml"
    shutil.copy("odd.yaml", name)
    cli("locality", f"./{name}", *SHORT)


@pytest.mark.slow
def test_deploy_and_join_there(odd, tmp_path):
    port = free_port()
    cli("deploy", "odd.yaml", *SHORT, "--broker", f"mqtt://127.0.0.1:{port}", f"--out={ODD}")
    site = odd / ODD
    (site / "links/seat.json").rename("-")
    with Machines() as machines:
        machines.broker(site / "broker", port)
        others = [machines.join(folder) for folder in site.glob("agent-*")]
        others.append(machines.start(*COMMAND, "join", "./-"))
        for process in (machines.join(site / "plant", f"--out={ODD}"), *others):
            ends(process)
    assert_right(site / ODD, tmp_path)


@pytest.mark.slow
def test_a_law_that_fails_there_is_named(odd):
    law = odd / "my laws/toy.py"
    law.write_text(law.read_text().replace("pull = self.site.omega - now.omega", "pull = 1 / 0"))
    cli("run", "odd.yaml", *SHORT, "--broker", "embedded", "--out", "run", status=1)
    assert "ZeroDivisionError" in Run(odd / "run").summary["message"]
    assert (odd / "run/report.html").exists()


def test_a_working_directory_deeper_than_the_longest_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(17):
        Path("d" * 255).mkdir()
        os.chdir("d" * 255)
    try:
        command = [sys.executable, "-P", *COMMAND[1:], "run", "case1", *SHORT, "--out", "run"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=240)
        assert done.returncode == 0 and Path("run/report.html").exists(), done.stdout + done.stderr
    finally:
        os.chdir(tmp_path)


def test_compose_gives_a_command_that_works_or_says_why_none_can(odd, tmp_path):
    assert "only paths that are UTF-8" in cli("compose", "odd.yaml", "--out", "stack").stdout
    assert (odd / "stack/scenarios/toy.py").exists()
    advice = cli("compose", "case1", "--out=-a 'b'", cwd=tmp_path).stdout.partition("with: ")[2]
    subprocess.run(
        advice.replace("docker compose up", "ls compose.yaml"), shell=True, cwd=tmp_path, check=True
    )
