"""Controllers that are not Python laws, built from source for the tests."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from gridchorus import Scenario
from support import ROOT, need

PRIMARY = {"kind": "p_omega", "droop": 9.4e-5, "voltage_droop": 1.3e-3, "cutoff": 31.41}

SCRIPT = """\
import json, os, subprocess, sys, time
def say(answer):
    print(json.dumps(answer), flush=True)
for line in sys.stdin:
    ((request, content),) = json.loads(line).items()
    if request == "start":
        site, settings, now = content["site"], content["settings"], content["first"]
    now = content if request == "tell" else now
    answer = {"omega": site["omega"], "v": 400 * min(now["time"], 1)} if request == "act" else {}
%s
    say(answer)
"""


def compile_c(*arguments):
    need(shutil.which("cc"), "a C compiler")
    subprocess.run(["cc", "-ffp-contract=off", *map(str, arguments)], check=True)


def build_dapi(folder):
    """Builds the example in `folder`, and returns its scenario's file."""
    compile_c("-o", folder / "dapi", ROOT / "examples" / "dapi.c")
    return Path(shutil.copy(ROOT / "examples" / "dapi_c.yaml", folder))


def script(folder, body="", **control):
    """Returns the `control` of a droop controller that runs the lines of `body` before each answer."""
    (folder / "control.py").write_text(SCRIPT % "".join(f"    {line}\n" for line in body.splitlines()))
    command = [sys.executable, "-I", "-S", "control.py"]
    return {"law": "program", "command": command, "primary": PRIMARY, **control}


def write_scenario(folder, control, **keys):
    """Writes case 1 with this `control` for every CIG, and returns the file."""
    data = {"extends": "case1", "duration": 0.25, "events": [], "cig_defaults": {"control": control}}
    (file := folder / "scenario.yaml").write_text(json.dumps(data | keys))
    return file


def scripted(folder, body="", control=(), **keys):
    return Scenario(write_scenario(folder, script(folder, body, **dict(control)), **keys))


def assert_same_trace(a, b):
    assert list(a.trace) == list(b.trace)
    for name in a.trace:
        np.testing.assert_array_equal(a.trace[name], b.trace[name], err_msg=name)
