"""What the tests of Compose, of deployment and of the protocol share."""

import json
import shutil
import socket
import subprocess
from contextlib import ExitStack

from gridchorus import Scenario
from gridchorus_broker.private import find_mosquitto
from support import COMMAND, ROOT, need_broker, wait_for

ODD_NAMES = ["Süd $HOME/#1", "${PV} a+b", "pv a b"]
CENTRE = "Leit/stelle"
"""This agent has no device."""

LAW = '''
from dataclasses import dataclass

from gridchorus_agents import Law, Primary, Setpoints


class Toy(Law):
    """The law of foreign_agent.py."""

    fields = records = ("omega_set",)

    @dataclass
    class Settings:
        gain: float

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.omega_set = first.held.omega

    @classmethod
    def primary(cls, settings):
        return Primary.p_omega(droop=9.4e-5, voltage_droop=1.3e-3, cutoff=31.4)

    def tell(self, now):
        return {"omega_set": self.omega_set}

    def act(self, now, inbox):
        pull = self.site.omega - now.omega
        for message in inbox:
            pull += message.values["omega_set"] - self.omega_set
        self.omega_set += self.site.period * self.settings.gain * pull
        return Setpoints(omega=self.omega_set, v=self.site.voltage * min(now.time, 1.0))


class Centre(Law):
    """Has no device, and tells its neighbours a little more than the mean of what they told it."""

    fields = records = ("omega_set",)

    @dataclass
    class Settings:
        offset: float

    omega_set = 314.0

    def tell(self, now):
        return {"omega_set": self.omega_set}

    def act(self, now, inbox):
        if inbox:
            self.omega_set = sum(one.values["omega_set"] for one in inbox) / len(inbox) + self.settings.offset
        return {}
'''


def odd_scenario(folder):
    """Three CIGs with awkward names and a law of the user's, on poor links; one agent dies and returns."""
    a, b, c = ODD_NAMES
    scenario = {
        "format": 1,
        "duration": 3,
        "timeout": 60,
        "grid": {
            "frequency": 50,
            "voltage": 400,
            "lines": {
                "ab": {"from": "a", "to": "b", "r": 0.23, "x": 0.1},
                "bc": {"from": "b", "to": "c", "r": 0.35, "x": 0.58},
            },
            "loads": {"load": {"bus": "a", "r": 6, "x": 2}},
        },
        "cig_defaults": {
            "rating": 45000,
            "filter": {"r": 0.1, "l": 1.35e-3, "c": 50e-6},
            "connector": {"r": 0.03, "l": 0.35e-3},
            "voltage_loop": {"kp": 0.05, "ki": 390, "feedforward": 0.75},
            "current_loop": {"kp": 10.5, "ki": 16000},
            "control": {"law": "my laws/toy.py:Toy", "gain": 2},
        },
        "cigs": {a: {"bus": "a"}, b: {"bus": "b"}, c: {"bus": "c"}},
        "communication": {"period": 0.025, "links": [[a, b], [b, c]], "loss": 0.2, "jitter": 0.05},
        "events": [{"at": 1.5, "do": "kill_agent", "cig": a}, {"at": 2, "do": "start_agent", "cig": a}],
    }
    (folder / "my laws").mkdir()
    (folder / "my laws" / "toy.py").write_text(LAW, encoding="utf-8")
    (folder / "odd.yaml").write_text(json.dumps(scenario), encoding="utf-8")
    return folder / "odd.yaml"


def scenario_with_files(folder):
    """`odd_scenario` with all else that must travel, such as a primary control and a central agent."""
    a, b, c = ODD_NAMES
    shutil.copy(ROOT / "examples/lead.py", odd_scenario(folder).parent / "my laws")
    (folder / "my laws" / "centre.py").write_text(LAW, encoding="utf-8")
    (folder / "my laws" / "day.csv").write_text("time,house,latency\n0,20,5\n1,25,60\n2,15,30\n")
    scenario = {
        "extends": "odd.yaml",
        "grid": {"loads": {"house": {"bus": "c", "p": 2e4, "q": 2e3}}},
        "cig_defaults": {"primary": {"kind": "my laws/lead.py:Lead", "lead": 0.01}},
        "cigs": {b: {"clock": {"every": 2, "drift": "100 ppm"}}},
        "agents": {CENTRE: {"control": {"law": "my laws/centre.py:Centre", "offset": 0.05}}},
        "communication": {"bandwidth": 9600, "links": [[a, b], [b, c], [CENTRE, a], [CENTRE, c]]},
        "profiles": [
            {"file": "my laws/day.csv", "column": "house", "unit": "kW", "load": "house", "key": "p"},
            {"file": "my laws/day.csv", "column": "latency", "unit": "ms", "link": [b, c], "key": "delay"},
        ],
        "events": [
            {"at": 1, "for": 0.5, "do": "tamper", "sender": c, "field": "omega_set", "add": 0.1},
            {"at": 1.5, "for": 0.5, "do": "kill_agent", "cig": a},
            {"at": 2.2, "for": 0.2, "do": "kill_agent", "agent": CENTRE},
            {"at": 2.6, "do": "set_control", "agent": CENTRE, "settings": {"offset": 0.1}},
        ],
    }
    (folder / "files.yaml").write_text(json.dumps(scenario), encoding="utf-8")
    return folder / "files.yaml"


def assert_same_as_memory(folder, scenario, scratch, changes=None):
    expected = Scenario(scenario).changed(changes or {}).run(scratch / "memory")
    assert expected.status == "completed"
    for name in ("trace.csv", "links.csv"):
        assert (folder / name).read_bytes() == (expected.folder / name).read_bytes(), name


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Machines(ExitStack):
    """Processes that stand for machines. They are ended on exit."""

    def start(self, *command, cwd=None):
        process = subprocess.Popen(
            command, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        self.callback(_end, process)
        return process

    def join(self, folder, *options):
        return self.start(*COMMAND, "join", folder, *options, cwd=folder.parent)

    def broker(self, folder, port):
        need_broker("mosquitto")
        with (folder / "mosquitto.conf").open("a") as conf:
            conf.write("user root\n")  # ignored for any other user; root would change before reading
        process = self.start(find_mosquitto(), "-c", "mosquitto.conf", cwd=folder)
        wait_for(lambda: _listens(port), "Mosquitto")
        return process


def ends(process, status=0):
    """Waits for a process, checks its exit status and returns what it printed."""
    output = process.communicate(timeout=120)[0]
    assert process.returncode == status and "Traceback" not in output, output
    return output


def _end(process):
    with process:
        process.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
