"""The isolation check, on laws that reach for files and loopback sockets that the test has made."""

import json
import os
import platform
import re
import socket
import sqlite3
import subprocess
import sys
import textwrap
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from gridchorus._locality import MEANINGS, Finding
from gridchorus._locality.isolation import check_isolation
from gridchorus._locality.offline import Job, run_offline
from gridchorus._locality.result import Locality
from gridchorus._locality.watch.call_table import calls_on
from gridchorus._locality.watch.log import Touch, read_log
from gridchorus._running.plan import make_plan
from gridchorus._scenario import load_spec
from gridchorus_wire.messages import Measurement, Sample, Setpoints

linux = pytest.mark.skipif(sys.platform != "linux", reason="system calls are watched on Linux only")

WATCHED = """
import json, sys
from pathlib import Path
from gridchorus._locality import watch
log, mode, hidden, code = sys.argv[1:]
if mode == "Python":
    watch.system_calls.start = lambda *arguments: False
watch.watch(Path(log), "law", json.loads(hidden))
import ctypes, fcntl, mmap, os, socket, sqlite3, subprocess
exec(code)
"""


@pytest.fixture
def judge(tmp_path):
    """Runs code under watch in a folder with fixed data. `meanwhile` stands for the other agents."""
    folder = tmp_path / "law"
    (folder / "board").mkdir(parents=True)
    (folder / "weights").mkdir()
    np.save(folder / "weights" / "w.npy", np.ones(3))
    (folder / "helper.py").write_text("GAIN = 2")
    for name in "abcd":
        (folder / name).write_bytes(bytes(8))
    with closing(sqlite3.connect(folder / "table.db")) as table:
        table.execute("create table gains (k)")

    def run(code, mode="system", meanwhile=lambda folder: None):
        def touches(name="cig1", hidden=()):
            log = tmp_path / f"log{len(hidden)}"
            command = [sys.executable, "-c", WATCHED, log, mode, json.dumps([*hidden]), textwrap.dedent(code)]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
            assert hidden or not done.returncode, done.stderr
            return read_log(log)

        began = time.time()
        time.sleep(0.02)  # a file's times are taken from a coarse clock
        meanwhile(folder)
        found = check_isolation({"cig1": touches()}, began, touches)
        assert mode in found.evidence
        return [text.replace(f"{folder}{os.sep}", "") for text in found.problems], found.limits

    return run


MODES = [pytest.param("system", marks=linux), "Python"]


@pytest.mark.parametrize("mode", MODES)
def test_reading_fixed_data_passes_and_is_listed(judge, mode):
    code = """
    import logging, threading, helper, numpy as np
    for file in Path("weights").resolve().glob("*.npy"):
        np.load(file), np.load(file, mmap_mode="r").sum(), np.linalg.inv(np.eye(3))
    sqlite3.connect("table.db").execute("select * from gains").fetchall()
    ctypes.CDLL(None).abs(-1), Path("optional.json").exists(), os.cpu_count(), mmap.mmap(-1, 8)
    threading.Thread(target=logging.warning, args=["hello"]).start()
    """
    problems, limits = judge(code, mode)
    assert problems == []
    assert all(any(name in limit for limit in limits) for name in ("w.npy", "table.db"))
    assert any("compiled code" in limit for limit in limits) == (mode == "Python")


@pytest.mark.parametrize("mode", MODES)
def test_each_way_round_the_links_is_named(judge, mode):
    def others(folder):
        (folder / "board" / "cig2=31.4").mkdir()
        (folder / "a").write_text("31.4")
        os.utime(folder / "b", (31, 4))

    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        code = f"""
        os.listdir("board"), os.path.isdir("board/cig2=31.4"), open("a").read(), os.stat("b")
        os.mkdir("mine"), os.symlink("31.4", "link"), open("log", "a"), os.utime("weights")
        file = open("c", "r+b")
        mmap.mmap(file.fileno(), 8), fcntl.flock(file, fcntl.LOCK_SH)
        socket.socket().connect(("127.0.0.1", {port}))
        subprocess.run([sys.executable, "-S", "-c", ""])
        """
        problems = "\n".join(judge(code, mode, others)[0])
    for expected in (
        "listed board, which has changed",
        "looked up board/cig2=31.4, which has changed",
        "read a, which has changed",
        "looked up b, which has changed",
        *(f"wrote to {name}$" for name in ("mine", "link", "log", "weights")),
        "shared memory through",
        "locked",
        f"used a socket at .*127.0.0.1.*{port}",
        "started a process",
    ):
        assert re.search(f"^cig1 {expected}", problems, re.MULTILINE), expected


@linux
def test_compiled_code_is_watched_too(judge):
    code = """
    libc = ctypes.CDLL(None)
    libc.mkdir(b"by_c", 0o700), libc.open(b"a", 0), libc.open(b"pipe", os.O_NONBLOCK)
    sqlite3.connect(":memory:").executescript("attach 'new.db' as new; create table new.t (x)")
    import numpy as np
    np.memmap("d", mode="r+")
    socket.socket(socket.AF_UNIX).bind("plug")
    open(f"/proc/{os.getppid()}/cmdline")
    """
    problems, _ = judge(code, meanwhile=lambda folder: ((folder / "a").touch(), os.mkfifo(folder / "pipe")))
    assert {
        "cig1 wrote to by_c",
        "cig1 read a, which has changed since the run began",
        "cig1 read pipe, which is a pipe, a socket or a device",
        "cig1 wrote to new.db",
        "cig1 shared memory through d",
        "cig1 used a socket at plug",
    } <= set(problems)
    assert any("tells of other processes" in problem for problem in problems)


@pytest.mark.parametrize("mode", MODES)
def test_what_an_earlier_run_left_is_not_fixed_data(judge, mode):
    problems, _ = judge("Path('a').exists() or Path('a').write_text('1'); open('b').read()", mode)
    assert problems == ["cig1 writes to a unless an earlier run has left it there"]


def test_an_agent_that_was_not_watched_does_not_pass():
    found = check_isolation({"cig1": [], "cig2": [Touch("read", os.devnull)]}, 0, None)
    assert found.problems == ["cig1 was not watched, since it did not run"]


@pytest.mark.parametrize(
    ("machine", "header"),
    [("x86_64", "x86_64-linux-gnu/asm/unistd_64.h"), ("aarch64", "asm-generic/unistd.h")],
)
def test_the_numbers_of_the_calls_are_the_kernels(machine, header):
    if not (file := Path("/usr/include", header)).exists():
        pytest.skip(f"{platform.system()} has no {file} here")
    numbers = dict(re.findall(r"#define __NR(?:3264)?_(\w+)\s+(\d+)", file.read_text()))
    numbers.setdefault("newfstatat", numbers.get("fstatat"))
    assert all(numbers[call.name] == str(number) for number, call in calls_on(machine).items())


EARLY = """
from multiprocessing.shared_memory import SharedMemory
from pathlib import Path
from gridchorus_agents.registry import find_law

Path(__file__).with_name("imported").touch()

class Early(find_law("paper")):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        memory = SharedMemory(create=True, size=8)
        memory.close(), memory.unlink()
"""


@linux
def test_the_import_and_the_constructor_are_watched(tmp_path):
    (tmp_path / "law.py").write_text(EARLY)
    plan = make_plan(load_spec("case1", [f"cig_defaults.control.law={tmp_path / 'law.py'}:Early"]))
    first = Sample(
        "run", 0, "instance", 0, Measurement(0, 0.0, 314.0, 0.0, 0.0, 0.0, False, Setpoints(omega=314.0))
    )
    touched = []
    run_offline(
        Job(agents={"cig1": plan.agents["cig1"]}, samples={"cig1": [first]}, inboxes={0: []}), 120, touched
    )
    problems = "\n".join(check_isolation({"cig1": touched}, time.time(), None).problems)
    assert f"cig1 wrote to {tmp_path / 'imported'}" in problems
    assert "cig1 shared memory through /dev/shm/" in problems


def test_a_result_with_a_check_missing_has_not_passed():
    about = {
        "scenario": "<s>",
        "seed": 0,
        "duration": 1,
        "period": 1,
        "version": "1",
        "laws": {"a": "x", "b": "x"},
    }
    checks = [Finding(name, "", []) for name in MEANINGS]
    assert [Locality(**about, checks=some).passed for some in (checks, checks[1:], [])] == [
        True,
        False,
        False,
    ]
    assert "Locality of &lt;s&gt;" in Locality(**about, checks=checks)._repr_html_()
