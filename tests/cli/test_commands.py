"""`run` and `test`, as a user types them."""

import json
import os
import pty
import subprocess
from contextlib import suppress
from xml.etree import ElementTree

import pytest

from gridchorus._scenario import shipped
from support import COMMAND, ROOT, cli

SHORT = ("case1", "--transport", "memory", "--set", "duration=1")
EXPECTING = """
extends: case1
duration: 6
expect:
  - {metric: frequency_error, from: 5.5, max: 1 Hz}
  - {metric: mean_voltage, from: 4, to: 4.5, min: 380 V}
"""


def test_a_run_leaves_a_folder_and_a_closing_table(tmp_path):
    done = cli("run", "case1", "--transport", "memory", cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    assert {"trace.csv", "summary.json", "scenario.yaml", "report.html"} < {
        file.name for file in folder.iterdir()
    }
    header, first, *rest = (folder / "trace.csv").read_text().splitlines()
    assert header.startswith("time_s,cig1.f_hz,cig1.v_v,cig1.p_w,cig1.q_var,cig2.f_hz")
    assert (first.split(",")[:3], len(rest)) == (["0.0", "50.0", "0.0"], 2400)
    assert "5–35 s 0.00 mHz 400.00 V 16.92 V" in " ".join(done.stdout.split())
    assert f"runs/{folder.name}/report.html" in done.stdout


def test_an_earlier_run_is_never_overwritten_unasked(tmp_path):
    out = tmp_path / "run"
    cli("run", *SHORT, "--out", out)
    before = (out / "trace.csv").read_bytes()
    (out / "notes.txt").write_text("mine")
    assert "--force" in cli("run", *SHORT, "--set", "duration=2", "--out", out, status=2).stderr
    assert (out / "trace.csv").read_bytes() == before
    cli("run", *SHORT, "--set", "duration=2", "--out", out, "--force")
    assert len((out / "trace.csv").read_bytes()) > len(before)
    assert (out / "notes.txt").read_text() == "mine"


def test_force_leaves_a_folder_that_is_no_run_alone(tmp_path):
    (tmp_path / "scenario.yaml").write_text("mine")
    cli("run", *SHORT, "--out", tmp_path, "--force", status=2)
    assert (tmp_path / "scenario.yaml").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--broker", "http://x"], "mqtt[s]://"),
        (["--broker", "mqtt://127.0.0.1:99999"], "mqtt[s]://"),
        (["--broker", "embedded", "--transport", "memory"], "uses no broker"),
        (["--set", "grid.lines.line1.r=-1"], "negative"),
        (["--out", "/dev/null/run"], "cannot write"),
    ],
)
def test_bad_options_exit_2_and_write_nothing(tmp_path, arguments, words):
    assert words in cli("run", "case1", *arguments, cwd=tmp_path, status=2).stderr
    assert not any(tmp_path.iterdir())


def test_a_terminal_shows_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", *SHORT, "--out", tmp_path / "run"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stderr=theirs, stdout=subprocess.DEVNULL, env=environment) as process:
        os.close(theirs)
        shown = read_to_the_end(ours)
    assert process.returncode == 0
    assert b"100%" in shown


def read_to_the_end(terminal):
    """One read gives at most 4 kB, and on a slow machine the bar is drawn more often than that holds."""
    shown = b""
    with os.fdopen(terminal, "rb", buffering=0) as file, suppress(OSError):  # Linux ends it with EIO
        while part := file.read(4096):
            shown += part
    return shown


def test_a_missed_expectation_exits_1_and_says_by_how_much(tmp_path):
    (tmp_path / "s.yaml").write_text(EXPECTING)
    done = cli("run", tmp_path / "s.yaml", "--transport", "memory", "--out", tmp_path / "run", status=1)
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    at_4_s = (tmp_path / "run/trace.csv").read_text().splitlines()[161].split(",")
    short_by = 380 - sum(float(at_4_s[n]) for n in (2, 6, 10, 14)) / 4
    assert (summary["status"], [row["met"] for row in summary["expectations"]]) == (
        "completed",
        [True, False],
    )
    assert summary["expectations"][1]["missed_by"] == pytest.approx(short_by)
    assert f"missed by {short_by:.3g} V" in done.stdout


def test_shortening_a_run_says_which_expectations_go_unchecked(tmp_path):
    done = cli("run", "lossy", *SHORT[1:], "--out", tmp_path / "run")
    assert "5 of the expectations lie past 1 s" in done.stderr


def test_test_runs_many_and_writes_junit(tmp_path):
    (tmp_path / "misses <&>.yaml").write_text(EXPECTING)
    (tmp_path / "passes.yaml").write_text(EXPECTING.replace("380", "300"))
    (tmp_path / "blows.yaml").write_text(EXPECTING + "cig_defaults: {control: {frequency: {coupling: 400}}}")
    done = cli(
        "test", "misses <&>.yaml", "passes.yaml", "blows.yaml", "--junit", "out.xml", cwd=tmp_path, status=1
    )
    assert all(
        text in " ".join(done.stdout.split())
        for text in ("MISSED 1 of 2", "passed 2 of 2", "DIVERGED 0 of 2")
    )
    suite = ElementTree.parse(tmp_path / "out.xml").getroot()
    assert (suite.get("tests"), suite.get("failures")) == ("3", "2")
    assert [(case.get("name"), len(case)) for case in suite] == [
        ("misses <&>", 1),
        ("passes", 0),
        ("blows", 1),
    ]


@pytest.mark.slow
def test_the_gallery_meets_its_expectations():
    gallery = [name for name, path in shipped().items() if "\nexpect:" in path.read_text(encoding="utf-8")]
    assert len(gallery) >= 8
    # test_released_traces.py runs those that have a stored trace, and checks their expectations.
    rest = [name for name in gallery if not (ROOT / f"tests/data/format1/traces/{name}.csv").exists()]
    rest.remove("playground")  # it lasts an hour, and repeats itself every minute
    assert "passed 4 of 4" in " ".join(cli("test", "playground", "--set", "duration=100").stdout.split())
    assert cli("test", *rest).stdout.count("passed") == len(rest)
