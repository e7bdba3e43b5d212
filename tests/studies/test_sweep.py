"""`gridchorus sweep`, on the local cores and on a real scheduler with two workers."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import click
import distributed
import numpy as np
import psutil
import pytest

import docs
from gridchorus import InputError, Scenario
from gridchorus._cli.sweep import command as sweep_command
from gridchorus._scenario import Source
from gridchorus._studies import cluster
from gridchorus._studies.local import core_count
from gridchorus._studies.runner import Options
from gridchorus._studies.stress.study import stress
from gridchorus._studies.sweep.axes import read_axes
from gridchorus._studies.sweep.points import make_points
from gridchorus_wire.participant import Failure
from support import COMMAND, ROOT, need, wait_for

# Each run notes its gate and process, and then waits for as long as a file of the gate's name exists.
GATED = """
import os, time
from pathlib import Path

class Gated(Dapi):
    @dataclass(frozen=True)
    class Settings(Dapi.Settings):
        gate: int = 0

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        if site.name == "cig1":
            with Path(FOLDER, "started").open("a") as log:
                print(settings.gate, os.getpid(), file=log)
            while Path(FOLDER, f"gate{settings.gate}").exists():
                time.sleep(0.02)
            if settings.gate == 99:
                os._exit(1)
            assert settings.gate >= 0, "no such gate"
"""
QUIET = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
GATE = "cig_defaults.control.gate"


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    law = (ROOT / "examples/dapi.py").read_text(encoding="utf-8") + f"FOLDER = {str(tmp_path)!r}\n" + GATED
    (tmp_path / "dapi.py").write_text(law, encoding="utf-8")
    shutil.copy(ROOT / "examples/dapi.yaml", tmp_path)
    (tmp_path / "gated.yaml").write_text(
        "extends: dapi.yaml\nduration: 1\nevents: []\ncig_defaults: {control: {law: 'dapi.py:Gated'}}\n"
    )
    return tmp_path


def dask(folder, *arguments):
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address, and the process ids of its two workers."""
    folder = tmp_path_factory.mktemp("cluster")
    file = folder / "scheduler.json"
    processes = [dask(folder, "scheduler", "--port", "0", "--scheduler-file", file)]
    try:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), "the scheduler", 120)
        address = json.loads(file.read_text())["address"]
        processes += [dask(folder, "worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, {process.pid for process in processes[1:]}
    finally:
        for process in processes:
            process.kill()
            process.wait()


def sweep(*arguments):
    """The command's exit status, from this process, which has Dask loaded already."""
    return sweep_command.main(arguments, standalone_mode=False)


def table(folder):
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def lines(file):
    return file.read_text().splitlines() if file.exists() else []


def started(project):
    return [tuple(map(int, line.split())) for line in lines(project / "started")]


def test_the_pages_sweep_gives_what_single_runs_give(scheduler, tmp_path, monkeypatch):
    (command,) = docs.commands(docs.block("docs/sweeps.md", "sh", "--out limits"))
    monkeypatch.chdir(tmp_path)
    assert sweep(*command[1:], "--set", "duration=1", "--at", "0.5", "--scheduler", scheduler[0]) == 0
    rows = table(tmp_path / "limits")
    assert len(rows) == 18
    assert (tmp_path / "limits/plot.png").read_bytes().startswith(b"\x89PNG")
    changes = {key: value for key, value in rows[-1].items() if "." in key}
    run = Scenario("case1").changed(changes | {"duration": 1}).run(tmp_path / "one")
    np.testing.assert_equal(
        {name: float(rows[-1][name] or "nan") for name in run.metrics},
        {name: values[20] for name, values in run.metrics.items()},
    )
    page = (ROOT / "docs/sweeps.md").read_text(encoding="utf-8")
    others = [column for column in rows[0] if "." not in column and column not in run.metrics]
    assert [column for column in others if f"`{column}`" not in page] == []


def test_both_workers_run_a_law_that_they_cannot_read(scheduler, project):
    address, workers = scheduler
    points, _ = make_points(Source.read(project / "gated.yaml"), read_axes(["seed=1:2"]), None)
    (project / "dapi.py").unlink()
    (project / "gate0").touch()
    with closing(cluster.Cluster(address)) as workers_, ThreadPoolExecutor() as pool:
        found = pool.submit(dict, workers_.results({point.job.label: point.job.task for point in points}))
        try:
            wait_for(lambda: len(started(project)) == 2, "both runs to start", 200)
        finally:
            (project / "gate0").unlink()
        assert [outcome.row["status"] for outcome in found.result().values()] == ["completed"] * 2
    assert {pid for _, pid in started(project)} == workers


def test_diverged_is_a_result_and_failed_is_one_that_exits_1(scheduler, project, capsys):
    arguments = ["gated.yaml", "--set", "duration=2", "--scheduler", scheduler[0], "--out", "out"]
    arguments += ["--vary", "cig_defaults.control.k=0.5,0.001"]
    assert sweep(*arguments, "--vary", f"{GATE}=0") == 0
    assert "1 completed, 1 diverged." in capsys.readouterr().out
    good, bad = table(project / "out")
    assert (good["passed"], bad["passed"], bad["mean_voltage"]) == ("true", "false", "")
    assert bad["message"].startswith(f"diverged at {float(bad['end_s']):g} s")

    assert sweep(*arguments, "--vary", f"{GATE}=0,-1") == 1
    errors = capsys.readouterr().err
    assert "2 runs to do, 2 already in out" in errors
    assert "no such gate (dapi.py, line" in errors
    assert [row["status"] for row in table(project / "out")] == ["completed", "failed", "diverged", "failed"]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_a_local_sweep_resumes(ending, project, scheduler):
    need(core_count() > 1, "two cores")
    arguments = ["gated.yaml", "--vary", f"{GATE}=1:2", "--out", "out"]
    (project / "gate2").touch()
    process = psutil.Popen(
        [*COMMAND, "sweep", *arguments], cwd=project, stderr=subprocess.PIPE, text=True, process_group=0
    )
    family = [process]
    try:
        wait_for(lambda: len(started(project)) == 2 and lines(project / "out/journal.jsonl"), "one run", 250)
        family += process.children(recursive=True)
        listening = [c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert listening == []
        (os.killpg if ending == signal.SIGINT else os.kill)(process.pid, ending)
        errors = process.communicate(timeout=120)[1]  # until no worker holds the pipe either
    finally:
        for member in psutil.wait_procs(family, timeout=0)[1]:
            member.kill()
    if ending == signal.SIGINT:
        assert (process.returncode, "Traceback" in errors) == (130, False), errors
        assert "1 of 2 runs are done. To go on, repeat the command with --out out" in errors
        assert len(table(project / "out")) == 1

    (project / "gate2").unlink()
    with (project / "out/journal.jsonl").open("a") as journal:
        journal.write('{"digest": "half a li')
    assert sweep(*arguments, "--scheduler", scheduler[0]) == 0
    assert sorted(gate for gate, _ in started(project)) == [1, 2, 2]
    assert [row[GATE] for row in table(project / "out")] == ["1", "2"]
    assert all(map(json.loads, lines(project / "out/journal.jsonl")))


def test_a_search_on_a_scheduler_is_the_local_one(scheduler, project):
    changes = ["stress={from: 1, to: 1.9}", "duration=2", "expect=[{metric: loading, max: 10}]"]
    spec = Source.read("gated.yaml").with_options(changes).resolve()
    far, near = (
        stress(spec, 6, options).tried
        for options in (Options(project / "a", scheduler=scheduler[0]), Options(project / "b", workers=1))
    )
    assert far == near and len({outcome.row["loading"] for outcome in far.values()}) > 1


@pytest.mark.slow
def test_a_local_worker_that_dies_costs_one_run(project, capsys):
    measure = "measures={effort: {metric: mean_voltage_error, as: iae}}"
    arguments = ["gated.yaml", "--vary", f"{GATE}=1,99,2", "--set", measure, "--metric", "effort"]
    assert sweep(*arguments, "--workers", "1", "--out", "out") == 1
    assert f"{GATE}=99: no result: the worker that ran it died" in capsys.readouterr().err
    rows = table(project / "out")
    assert [(row[GATE], row["messages_sent"]) for row in rows] == [("1", "320"), ("2", "320")]
    assert 0 < float(rows[0]["effort"]) < 1 and (project / "out/plot.png").exists()


class Fatal:
    """As a task, it ends the process that unpacks it, once the other tasks have been queued there."""

    def __reduce__(self):
        return exec, ("import os, time; time.sleep(0.5); os._exit(1)",)


@pytest.mark.slow
def test_runs_that_were_only_queued_on_a_worker_that_dies_are_not_blamed():
    points, _ = make_points(Source.read("case1").changed({"duration": 0.1}), read_axes(["seed=1:3"]), None)
    tasks = {"fatal": Fatal()} | {point.job.label: point.job.task for point in points}
    eager = QUIET | {"allowed_failures": 0}
    with (
        distributed.client.dask.config.set({"distributed.scheduler.worker-saturation": "inf"}),
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=eager
        ) as one,
        closing(cluster.Cluster(one.scheduler_address)) as client,
    ):
        found = dict(client.results(tasks))
    assert found.pop("fatal") == cluster.DIED
    assert [outcome.row["status"] for outcome in found.values()] == ["completed"] * 3


def test_a_scheduler_without_workers_is_not_waited_on_for_ever(monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 2.0)
    points, _ = make_points(Source.read("case1"), read_axes(["seed=1"]), None)
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=QUIET) as empty,
        closing(cluster.Cluster(empty.scheduler_address)) as client,
        pytest.raises(Failure, match="has had no worker"),
    ):
        next(client.results({"only": points[0].job.task}))


def test_a_lost_scheduler_ends_the_sweep():
    points, _ = make_points(Source.read("case1"), read_axes(["seed=1"]), None)
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=QUIET) as empty,
        closing(cluster.Cluster(empty.scheduler_address)) as client,
    ):
        threading.Thread(
            target=lambda: wait_for(lambda: empty.scheduler.tasks, "the task") and empty.close()
        ).start()
        with pytest.raises(Failure, match="lost the scheduler"):
            next(client.results({"only": points[0].job.task}))


def test_an_address_that_is_none():
    with pytest.raises(InputError, match="--scheduler nonsense://"):
        cluster.Cluster("nonsense://127.0.0.1:1")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--vary", "communication.loss=0,0.5,2"], "--vary communication.loss=2"),
        (["--vary", "communication.los=0"], "did you mean"),
        (["--vary", "duration=40,20", "--at", "30"], "point duration=20"),
        (["--vary", "seed=1,2", "--at", "nan"], "not finite"),
        (["--vary", "seed=1,2", "--set", "seed=3"], "both --set and --vary"),
        (["--vary", "seed=1,2", "--metric", "lading"], "did you mean 'loading'"),
    ],
)
def test_nothing_starts_unless_every_point_is_right(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((InputError, click.BadParameter), match=words):
        sweep("case1", *arguments)
    assert not any(tmp_path.iterdir())
