"""`locality` keeps programs apart, or says that it could not."""

import json
from contextlib import closing

import pytest

from external import script, scripted, write_scenario
from fmus import CONTROL, build_fmu
from gridchorus import Scenario
from gridchorus._locality.audit import audit
from gridchorus._locality.programs import can_confine, confined_controller
from gridchorus._running.plan import make_plan
from gridchorus_agents import Measurement, Setpoints
from support import cli, need

# Each agent leaves its power in a file, and falls back quietly where it cannot.
THROUGH_A_FILE = """\
if request == 'act':
    try:
        with open(settings['folder'] + site['name'], 'w') as file: file.write(str(now['p']))
        answer['p'] = float(open(settings['folder'] + 'cig1').read() or 0) / 10
    except OSError:
        pass"""


@pytest.mark.slow
def test_a_program_and_an_fmu_are_shown_to_be_local(dapi, tmp_path):
    need(can_confine(), "Linux with Landlock")
    fmu = CONTROL | {"file": str(build_fmu(tmp_path, 2)), "needs": ["Omega"]}
    fmu["settings"] = dict.fromkeys(("k", "kappa", "a", "b", "beta", "ramp")) | fmu["settings"]
    changes = {"duration": 1.3, "cigs.cig4.control": fmu}
    changes |= {"communication.links": [["cig1", "cig2"], ["cig2", "cig3"], {"from": "cig3", "to": "cig4"}]}
    result = audit(Scenario(dapi).changed(changes)._spec, "auto")
    assert not [problem for found in result.checks for problem in found.problems], result.error
    # Somebody may be installing software on this machine meanwhile.
    assert result.passed or "programs may read it, and it has changed" in result.limits[0]
    assert "4 agents replayed under Landlock" in result.checks[3].evidence


def test_a_side_channel_fails(tmp_path):
    need(can_confine(), "Linux with Landlock")
    control = script(tmp_path, THROUGH_A_FILE, settings={"folder": f"{tmp_path}/"})
    done = cli("locality", write_scenario(tmp_path, control), status=1)
    assert "Isolation: cig3 did not repeat its outputs" in done.stdout


def test_a_confined_program_has_a_folder_of_its_own_and_no_socket(tmp_path):
    need(can_confine(), "Linux with Landlock")
    (tmp_path / "secret").touch()
    attempts = {
        "own": "open('scratch', 'w')",
        "read": f"open({str(tmp_path / 'secret')!r})",
        "write": f"open({str(tmp_path / 'new')!r}, 'w')",
        "socket": "__import__('socket').socket()",
    }
    body = f"for name, code in {attempts}.items() if request == 'tell' else ():\n"
    body += "    try: answer[name] = bool(eval(code))\n    except PermissionError: answer[name] = False"
    config = make_plan(scripted(tmp_path, body, {"fields": list(attempts)})._spec).agents["cig1"]
    with closing(confined_controller(config, tmp_path / "home")) as controller:
        told, _ = controller.tell(Measurement(0, 0.0, 314.0, 0.0, 0.0, 0.0, False, Setpoints(omega=314.0)), 0)
    assert told == {"own": 1, "read": 0, "write": 0, "socket": 0}


@pytest.mark.slow
def test_with_nothing_to_confine_it_there_is_no_pass(dapi, tmp_path, monkeypatch):
    monkeypatch.setattr("gridchorus._locality.programs.can_confine", lambda: False)
    junit = tmp_path / "junit.xml"
    done = cli("locality", dapi, "--set", "duration=1.2", "--out", tmp_path, "--junit", junit, status=1)
    assert "NOT CHECKED" in done.stdout and "side channels were not checked" in done.stdout
    assert not json.loads((tmp_path / "locality.json").read_text())["passed"]
    assert "Not checked" in (tmp_path / "locality.html").read_text()
    assert 'failures="1"' in junit.read_text()
