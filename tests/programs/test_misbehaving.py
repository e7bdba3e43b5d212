"""A program that goes wrong is named, with its tick and last words, and leaves no process behind."""

import sys

import psutil
import pytest

from external import script, write_scenario
from gridchorus import InputError, Scenario
from processes import alive, launched
from support import wait_for

DAEMON = "subprocess.Popen(['sh', '-c', 'sleep 300 & echo $! >>pids'], start_new_session=True).wait()"
SLIPS = {
    "sys.exit(3)": "exited with status 3",
    "os.kill(os.getpid(), 9)": "killed by signal 9",
    "time.sleep(300)": "no answer within 1.2 s",
    "unflushed = open(1, 'w', closefd=False); print('{}', file=unflushed); continue": "flush standard output",
    "print('{}', end='', flush=True); continue": "end each answer with a newline",
    "while True: sys.stderr.write('oh no\\n' * 999)": "flooded standard error",
    "while True: sys.stdout.write('x' * 9999)": "a line of more than",
    "os.write(1, b'\\xff\\x1b debug\\n'); continue": "\\x1b debug`, which is not a JSON object",
    "os.write(1, b'{}\\n{}\\n'); continue": "without being asked",
    "answer['v'] = float('nan')": "NaN or infinity",
    "os.write(1, b'{\"v\": 1e999}\\n'); continue": "NaN or infinity",
    "answer['v'] = 10**400": "NaN or infinity",
    "answer['v'] = None": "NaN or infinity",
    "answer['v'] = '400'": "must be a number",
    "answer['omgea'] = 1": "did you mean 'omega'",
    "answer['records'] = {'x': 1}": "`records` does not declare",
}


def slipping(folder, slip, timeout):
    """Returns a scenario in which cig2 starts a daemon, and goes wrong at tick 3."""
    body = (
        f"if request == 'start': {DAEMON}\n"
        "if request == 'act' and now['tick'] == 3:\n"
        f"    print('oh no', file=sys.stderr, flush=True)\n    {slip}"
    )
    cigs = {"cig2": {"control": script(folder, body)}}
    droop = {"law": "droop", "p_droop": 1e-4, "q_droop": 1e-3, "power_filter": 30}
    return write_scenario(folder, droop, cigs=cigs, timeout=timeout)


def daemons(folder):
    pids = list(map(int, (folder / "pids").read_text().split()))
    assert pids
    return [pid for pid in pids if psutil.pid_exists(pid) and alive(psutil.Process(pid))]


@pytest.mark.parametrize("slip", SLIPS)
def test_each_slip_is_told(tmp_path, simulate, slip):
    waits = any(word in SLIPS[slip] for word in ("within", "flush", "newline", "flooded"))
    run = simulate(Scenario(slipping(tmp_path, slip, 1.6 if waits else 8)), status="failed")
    message = run.summary["message"]
    tick = 3 + ("without being asked" in message)
    assert all(part in message for part in ("agent cig2", f"tick {tick}", SLIPS[slip], "oh no")), message
    assert len(message) < 900
    assert sys.platform != "linux" or not daemons(tmp_path)


def test_a_file_outside_its_folder_does_not_swap_the_script(tmp_path):
    (own := tmp_path / "own").mkdir()
    for file in (own / "law.py", tmp_path / "law.py", tmp_path / "gains.csv"):
        file.touch()
    control = {
        "law": "program",
        "folder": str(own),
        "command": ["python3", "law.py"],
        "files": ["../gains.csv"],
    }
    control["primary"] = {"kind": "p_omega", "droop": 1e-4, "voltage_droop": 1e-3, "cutoff": 30}
    with pytest.raises(InputError, match=r"gains\.csv lies outside"):
        Scenario("case1").changed({"cig_defaults.control": control})


def test_over_mqtt_the_agent_tells_of_a_hang_before_the_plant_gives_up(tmp_path, simulate):
    run = simulate(Scenario(slipping(tmp_path, "time.sleep(300)", 3)), status="failed", transport="mqtt")
    assert all(part in run.summary["message"] for part in ("agent cig2", "tick 3", "no answer", "oh no"))
    assert (run.folder / "logs" / "agent-cig2.log").read_text() == "oh no\n"


def test_a_flood_that_ends_is_cut_short_and_noted(tmp_path, simulate):
    run = simulate(Scenario(slipping(tmp_path, "sys.stderr.write('chatter\\n' * 10**6)", 8)))
    assert (run.folder / "logs" / "agent-cig2.log").stat().st_size < 1.2e6
    (incident,) = run.summary["incidents"]
    assert "agent cig2 flooded standard error by tick 3" in incident


def test_a_program_that_cannot_be_started(tmp_path, simulate):
    file = write_scenario(tmp_path, script(tmp_path, command=["no-such-program"]))
    assert "cannot be started: No such file" in simulate(Scenario(file), status="failed").summary["message"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can find a process that left its session")
@pytest.mark.parametrize("transport", ["memory", "mqtt"])
def test_nothing_outlives_a_killed_gridchorus(tmp_path, transport):
    file = slipping(tmp_path, "open('hung', 'w').close(); time.sleep(300)", 200)
    with launched(tmp_path / "run", file, "--transport", transport) as launch:
        wait_for((tmp_path / "hung").exists, "the program to hang")
        assert daemons(tmp_path) and launch.children()
        launch.process.kill()
        wait_for(lambda: not (launch.children() or daemons(tmp_path)), "every process to end", 15)
