"""A program as a controller: its trace, its lines, its copies and its files."""

import hashlib
import json
import shutil
import subprocess

import numpy as np
import psutil
import pytest
from ruamel.yaml import YAML

from deployed import Machines, ends, free_port
from docs import block, commands
from external import PRIMARY, assert_same_trace, script, scripted, write_scenario
from gridchorus import InputError, Run, Scenario
from support import ROOT, at, cli, event, need, on_time

FAULTS = {
    "duration": 3,
    "communication.loss": 0.2,
    "communication.delay": 0.05,
    "cigs.cig3.clock": {"every": 2},
    "events": [
        event(1.2, "kill_agent", cig="cig2", **{"for": 0.3}),
        event(1.7, "pause_agent", agent="cig4", **{"for": 0.3}),
        event(2.2, "set_control", agent="cig1", settings={"k": 0.25}, **{"for": 0.4}),
    ],
}


@pytest.mark.slow
def test_dapi_in_c_gives_the_trace_of_the_python_law(dapi, simulate):
    assert len((ROOT / "examples" / "dapi.c").read_text().splitlines()) < 100
    python = Scenario(ROOT / "examples" / "dapi.yaml").changed(FAULTS).simulate()
    program = Scenario(dapi).changed(FAULTS)
    digest = hashlib.sha256(dapi.with_name("dapi").read_bytes()).hexdigest()
    for run in (program.simulate(), simulate(program), simulate(program, transport="mqtt")):
        assert_same_trace(run, python)
        ran = {"kind": "program", "command": ["./dapi"], "files": {"dapi": digest}}
        assert run.summary["controllers"] == dict.fromkeys(("cig1", "cig2", "cig3", "cig4"), ran)
    digest = hashlib.sha256((ROOT / "examples" / "dapi.py").read_bytes()).hexdigest()
    ran = {"kind": "law", "law": "dapi.py:Dapi", "files": {"dapi.py": digest}}
    assert python.summary["controllers"]["cig1"] == ran


@pytest.mark.realtime
def test_the_wall_clock_gives_the_same_bits(dapi, simulate):
    scenario = Scenario(dapi).changed({"duration": 1.5, "communication.period": 0.1})
    assert_same_trace(on_time(simulate, scenario), scenario.simulate())


def test_the_manuals_example_runs(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    *build, run = block("docs/programs.md", "sh", "cc").splitlines()
    need(shutil.which("cc"), "a C compiler")
    subprocess.run(" && ".join(build), shell=True, cwd=tmp_path, check=True)
    cli(*commands(run)[0], "--set", "duration=0.2", "--transport", "memory", cwd=tmp_path / "examples")
    (report,) = tmp_path.glob("examples/runs/*/report.html")
    assert hashlib.sha256((tmp_path / "examples" / "dapi").read_bytes()).hexdigest() in report.read_text()
    control = block("docs/programs.md", "yaml", "extends").partition("cig_defaults:")[2]
    assert control in (ROOT / "examples" / "dapi_c.yaml").read_text()


def test_a_copy_goes_on_as_the_original_does_and_with_ends_the_processes(dapi):
    before, scenario = set(psutil.Process().children()), Scenario(dapi).changed(FAULTS)
    with scenario.start() as original:
        while original.time < 2.3:
            original.step()
        copy = original.copy()
        assert len(set(psutil.Process().children()) - before) == 4
    assert set(psutil.Process().children()) <= before
    for simulation in (copy, original):
        while not simulation.done:
            simulation.step()
        assert_same_trace(simulation.result(), scenario.simulate())
    assert set(psutil.Process().children()) <= before


def test_a_program_that_does_not_repeat_itself_cannot_be_copied(tmp_path):
    with scripted(tmp_path, "if request == 'act': answer['p'] = os.getpid()").start() as original:
        original.step()
        (copy := original.copy()).step()
    assert "answered the same inputs differently" in copy.result().summary["message"]


def test_programs_serve_agents_with_named_commands_or_no_device(tmp_path):
    body = (
        "if site['device'] == 'load' and request == 'act':\n"
        "    answer = {'served': content[0]['values']['share']} if content else {}\n"
        "if request == 'retune': settings = content\n"
        "if not site['device'] and request != 'start':\n"
        "    assert now.keys() == {'tick', 'time'}\n"
        "    answer = {'share': 1, 'each': {'mall': settings}} if request == 'tell' else {}\n"
        "    answer = {'records': settings} if request == 'act' else answer"
    )
    own = script(tmp_path, body) | {"primary": None, "needs": []}
    centre = own | {"fields": ["share"], "records": ["share"], "settings": {"share": 1}}
    run = scripted(
        tmp_path,
        body,
        duration=2,
        agents={"mall": {"load": "load2", "control": own}, "centre": {"control": centre}},
        communication={"links": [["centre", "mall"]]},
        events=[event(1.5, "set_control", agent="centre", settings={"share": 0.5})],
    ).simulate()
    assert run.status == "completed", run.summary["message"]
    assert (at(run, "centre.share", 1.4), at(run, "centre.share", 1.9)) == (1, 0.5)
    assert at(run, "load:load2.p_w", 1.9) / at(run, "load:load2.p_w", 1.4) == pytest.approx(0.5, abs=0.1)


def test_a_program_on_a_diesel_gives_the_trace_of_the_python_law(dapi):
    def on_diesel(file, **place):
        control = YAML(typ="safe").load(file)["cig_defaults"]["control"] | place
        changes = {
            "duration": 12,  # the diesel has to synchronise first
            "grid.diesels.dg": {"bus": "bus2", "rating": "100 kVA"},
            "agents.dg": {"diesel": "dg", "control": control},
            "communication.links.4": ["dg", "cig2"],
        }
        return Scenario(file).changed(changes).simulate()

    run, examples = on_diesel(dapi, folder=str(dapi.parent)), ROOT / "examples"
    assert run.status == "completed" and np.nanmax(abs(run.trace["dg.Omega"])) > 0
    assert_same_trace(run, on_diesel(examples / "dapi.yaml", law=f"{examples}/dapi.py:Dapi"))


def test_files_travel_and_stay_executable(dapi, tmp_path):
    home = shutil.copytree(dapi.parent, tmp_path / "home")
    (home / "data").mkdir()
    (home / "data" / "trace.csv").write_text("its own")
    (home / dapi.name).write_text(dapi.read_text().replace("files: [dapi]", "files: [dapi, data]"))
    changes = ["--set", "duration=0.2"]
    cli("run", home / dapi.name, *changes, "--transport", "memory", "--out", tmp_path / "first")
    cli("deploy", home / dapi.name, *changes, "--broker", "mqtt://localhost", "--out", tmp_path / "seats")
    cli("compose", home / dapi.name, *changes, "--out", tmp_path / "stack")
    shutil.rmtree(home)
    cli("run", tmp_path / "first" / "scenario.yaml", "--transport", "memory", "--out", tmp_path / "again")
    assert (tmp_path / "again" / "trace.csv").read_bytes() == (tmp_path / "first" / "trace.csv").read_bytes()
    for place in ("again", "seats/agent-cig1", "seats/plant/template", "stack/scenarios"):
        assert (tmp_path / place / "controller" / "dapi").stat().st_mode & 0o100
        assert (tmp_path / place / "controller" / "data" / "trace.csv").read_text() == "its own"
    assert str(home) not in (tmp_path / "seats" / "agent-cig1" / "seat.json").read_text()


@pytest.mark.slow
def test_a_deployed_program_runs_from_its_agents_folder(dapi, tmp_path):
    home, out, port = shutil.copytree(dapi.parent, tmp_path / "home"), tmp_path / "out", free_port()
    cli(
        "deploy",
        home / dapi.name,
        "--set",
        "duration=1.2",
        "--broker",
        f"mqtt://127.0.0.1:{port}",
        "--out",
        out,
    )
    shutil.rmtree(home)
    with Machines() as machines:
        machines.broker(out / "broker", port)
        plant = machines.join(out / "plant", "--out", tmp_path / "run")
        for process in (plant, *map(machines.join, (out / "links", *out.glob("agent-*")))):
            ends(process)
    assert_same_trace(Run(tmp_path / "run"), Scenario(tmp_path / "run" / "scenario.yaml").simulate())


def test_check_never_starts_a_program_and_says_that_a_run_will(tmp_path):
    control = {"law": "program", "command": ["touch", str(tmp_path / "started")], "primary": PRIMARY}
    done = cli("check", write_scenario(tmp_path, control))
    assert "starts the program touch" in done.stdout + done.stderr
    assert not (tmp_path / "started").exists()


@pytest.mark.parametrize(("command", "status"), [("steady", 2), ("modes", 0)])
def test_the_analysis_says_why_it_cannot_answer(dapi, command, status):
    done = cli(command, dapi, "--at", "0.5", status=status)
    assert "not a Python law" in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"command": ["./dapi"]}, "there is no file ./dapi"),
        ({"command": []}, "names no program"),
        ({"command": ["./control.py"]}, "is not executable"),
        ({"command": ["control.py"]}, "write ./control.py"),
        ({"files": ["gains.txt"]}, "gains.txt to read"),
        ({"files": ["."]}, "the whole folder"),
        ({"primary": None}, "add one under `control`"),
        ({"primary": PRIMARY | {"cutoff": None}}, "takes droop, voltage_droop, cutoff"),
        ({"records": ["p_w"]}, "has a column 'p_w' already"),
        ({"fields": ["each"]}, "rename this field"),
        ({"image": "my image"}, "not the name of an image"),
        ({"needs": ["x"]}, "needs x"),
        ({"settings": {"gian": 1}}, "did you mean 'gian'"),
    ],
)
def test_mistakes_in_the_scenario(tmp_path, changes, words):
    events = [event(0.1, "set_control", agent="cig1", settings={"gain": 2})]
    with pytest.raises(InputError) as caught:
        scripted(tmp_path, control={"settings": {"gain": 1}} | changes, events=events)
    assert words in str(caught.value)


def test_settings_arrive_as_they_were_written_after_travelling(tmp_path, simulate):
    settings = {"n": 1, "x": 1.5, "text": "1", "on": True, "list": [1, "a"], "deep": {"from": 2}}
    body = "if request == 'start': print(json.dumps(settings), file=sys.stderr)"
    first = simulate(scripted(tmp_path, body, {"settings": settings}, duration=0.05))
    again = simulate(Scenario(first.folder / "scenario.yaml"))
    assert repr(json.loads((again.folder / "logs" / "agent-cig1.log").read_text())) == repr(settings)
