"""The real stack, from `up` to the run folder."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
import urllib.request

import pytest
from ruamel.yaml import YAML

from deployed import CENTRE, ODD_NAMES, assert_same_as_memory, scenario_with_files
from gridchorus import Run, Scenario
from gridchorus._deploy.compose_file import compose_text
from gridchorus._deploy.names import agent_names
from gridchorus._results.store import last_time
from stacks import (
    BUILD_VARIABLES,
    CURRENT,
    LEGACY,
    PUBLIC_BASE,
    Stack,
    need_base_image,
    need_builds,
    public_base,
)
from support import ROOT, cli, cli_process, wait_for

pytestmark = pytest.mark.timeout(1200)  # the first test builds the images

OWNER = os.getuid() or 4321
AGENTS = [f"agent-cig{n}" for n in (1, 2, 3, 4)]

REACH = """
import json, socket, sys
def reaches(place):
    host, port = place.split(":")
    try:
        socket.create_connection((host, int(port)), 1).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)  # a refusal is an answer too
    return True
print(json.dumps([place for place in sys.argv[1:] if reaches(place)]))
"""
CONTENTS = """
import json, os
found = []
for folder, folders, files in os.walk("/"):
    folders[:] = [name for name in folders if folder != "/" or name not in ("proc", "sys", "dev")]
    found += [os.path.join(folder, name) for name in folders if name.startswith(("gridchorus", "num"))]
    found += [os.path.join(folder, name) for name in files if name.endswith((".yaml", ".sock", "seat.json"))]
print(json.dumps(sorted(path for path in found if not path.startswith("/usr/share/doc"))))
"""
CONFIG_FILE = "print(open('/seat/seat.json').read())"


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """What a checkout has for the stack, owned by somebody whom the images do not know."""
    need_builds()
    folder = tmp_path_factory.mktemp("clone")
    for name in ("agents", "broker", "gridchorus", "plant", "runs", "scenarios", "wire"):
        unwanted = shutil.ignore_patterns("[!.]*" if name == "runs" else "__pycache__")
        shutil.copytree(ROOT / name, folder / name, ignore=unwanted)
    for name in ("compose.yaml", "Dockerfile", ".dockerignore", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    for path in (folder, *folder.rglob("*")):
        os.chown(path, OWNER, -1)
    with Stack(CURRENT, folder) as stack:
        yield stack


def test_the_root_file_is_what_the_generator_writes(tmp_path):
    cli("compose", "case1", "--out", tmp_path)
    remedy = "copy compose.yaml from `gridchorus compose case1 --out DIR`"
    assert (ROOT / "compose.yaml").read_text() == (tmp_path / "compose.yaml").read_text(), remedy
    assert "is not empty" in cli("compose", "lossy", "--out", tmp_path, status=2).stderr


def test_service_names_keep_the_name_and_never_collide():
    cigs = ["cig1", "CIG1", "PV_2", "Süd 3", "太阳", "风", "a" * 40 + "1", "a" * 40 + "2"]
    names = agent_names(cigs)
    assert [names[cig] for cig in ("cig1", "PV_2", "Süd 3")] == ["agent-cig1", "agent-pv_2", "agent-sud-3"]
    assert len(set(names.values())) == len(cigs)
    assert names == agent_names(reversed(cigs))


@pytest.mark.parametrize("program", [CURRENT, LEGACY], ids=["current", "legacy"])
def test_many_agents_get_subnets_of_their_own(program, tmp_path):
    (tmp_path / "compose.yaml").write_text(compose_text([f"c{n}" for n in range(40)], "many"))
    networks = YAML(typ="safe").load(Stack(program, tmp_path).compose("config", SUBNET="10.99"))["networks"]
    subnets = {networks[f"agent-c{n}"]["ipam"]["config"][0]["subnet"] for n in range(40)}
    assert len(subnets) == 40 and {"10.99.0.0/29", "10.99.0.248/29", "10.99.1.56/29"} <= subnets


@pytest.mark.parametrize("program", [CURRENT, LEGACY], ids=["current", "legacy"])
@pytest.mark.parametrize("blank", [{}, dict.fromkeys((*BUILD_VARIABLES, "SCENARIO", "CLOCK"), "")])
def test_unset_and_blank_variables_mean_the_defaults(program, blank, tmp_path):
    shutil.copy(ROOT / "compose.yaml", tmp_path)
    stack = Stack(program, tmp_path, unset=BUILD_VARIABLES)
    services = YAML(typ="safe").load(stack.compose("config", **blank))["services"]
    for service in services.values():
        assert service["build"]["args"] == {"BASE_IMAGE": PUBLIC_BASE, "BUILD_CA": "", "LAW_PACKAGES": ""}
        assert service["build"]["network"] == "default"
    assert services["plant"]["environment"].items() >= {"SCENARIO": "case1", "CLOCK": "wall"}.items()


@pytest.mark.parametrize("program", [CURRENT, LEGACY], ids=["current", "legacy"])
@pytest.mark.parametrize("released", [False, True], ids=["today", "released"])
def test_a_build_with_no_variables_starts_from_the_public_image(program, released, tmp_path):
    """With the Dockerfile's stages but not its steps, which need the variables on some networks."""
    lines = (ROOT / "Dockerfile").read_text().splitlines(keepends=True)
    (tmp_path / "Dockerfile").write_text("".join(line for line in lines if line.startswith(("ARG", "FROM"))))
    shutil.copy((ROOT / "tests/data/format1/stack" if released else ROOT) / "compose.yaml", tmp_path)
    with public_base(), Stack(program, tmp_path, unset=BUILD_VARIABLES) as stack:
        stack.compose("build", "broker")
        (built,) = stack.client.images.list(f"{stack.project}*")
        assert built.attrs["RootFS"] == stack.client.images.get(PUBLIC_BASE).attrs["RootFS"]


@pytest.mark.parametrize("program", [CURRENT, LEGACY], ids=["current", "legacy"])
@pytest.mark.parametrize("name", ["-a: 'b' $c #_", "太阳"])
def test_a_stack_starts_containers_in_a_folder_of_any_name(program, name, tmp_path):
    """Compose names project and images after the folder, and mounts parts of it."""
    cli("compose", "case1", f"--out={name}", cwd=tmp_path)
    out = tmp_path / name
    (out / "Dockerfile").write_text(f"FROM {need_base_image()} AS core\n")
    with Stack(program, out, named=False) as stack:
        stack.compose("run", "--no-deps", "--rm", "plant", "ls", "/app/runs", "/app/scenarios/case1.yaml")


def test_up_on_the_virtual_clock_gives_the_trace_of_memory(clone, tmp_path):
    events = "[{at: 4, do: kill_agent, cig: cig2}, {at: 5, do: start_agent, cig: cig2}]"
    changes = f"duration=7 timeout=60 'events={events}'"
    log = clone.compose("up", "--exit-code-from", "plant", SCENARIO="lossy", CLOCK="virtual", SET=changes)
    folder = clone.runs()[-1]
    assert f"Report: runs/{folder.name}/report.html" in log
    assert "Agent cig2 killed by an event" in log
    assert "Compiling the plant" not in clone.containers()["plant"].logs().decode()
    assert {path.stat().st_uid for path in (folder, *folder.iterdir())} == {OWNER}
    same = {"duration": 7, "events": YAML(typ="safe").load(events)}
    assert_same_as_memory(folder, "lossy", tmp_path, same)


def test_a_generated_stack_runs_under_the_old_compose_and_gives_the_status(tmp_path):
    """From an installed wheel, with the user's own files, awkward names, and root's folder for root."""
    need_builds()
    site, out, scenario = tmp_path / "site", tmp_path / "a stack", scenario_with_files(tmp_path)
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", site, ROOT], check=True)
    missed = "expect=[{metric: mean_voltage, from: 2, max: 1}]"
    installed = os.environ | {"PYTHONPATH": str(site)}
    cli_process("compose", scenario, "--set", missed, "--out", out, cwd=tmp_path, env=installed)
    assert (out / "gridchorus" / "_cli" / "__init__.py").stat().st_mtime == (
        site / "gridchorus" / "_cli" / "__init__.py"
    ).stat().st_mtime, "it did not come from the wheel"
    with Stack(LEGACY, out) as stack:
        log = stack.compose("up", "--exit-code-from", "plant", CLOCK="virtual", status=1)
        assert "MISSED" in log and "Compiling the plant" in log  # the primary control
        labels = {container.labels.get("gridchorus.cig") for container in stack.containers().values()}
        assert labels == {None, CENTRE, *ODD_NAMES}
        assert_same_as_memory(stack.runs()[-1], scenario, tmp_path)

        shutil.copy(ROOT / "scenarios" / "case1.yaml", out / "scenarios")
        log = stack.compose("run", "--no-deps", "--rm", "plant", SCENARIO="case1", status=2)
        assert "no container for cig1, cig2, cig3, cig4" in log and len(stack.runs()) == 1


def post(stack, action):
    url, headers = f"http://127.0.0.1:{stack.port}/action", {"Content-Type": "application/json"}
    urllib.request.urlopen(
        urllib.request.Request(url, json.dumps(action).encode(), headers), timeout=30
    ).close()


@pytest.fixture(scope="class")
def up(clone):
    changes = "duration=900 events=[] cig_defaults.control.law=resilient"
    process = clone.start("up", SET=changes)
    wait_for(lambda: "the run has begun" in clone.log() or process.poll() is not None, "the run", 900)
    assert process.poll() is None, clone.log()[-6000:]
    return process


@pytest.mark.realtime
class TestOneLiveStack:
    """In order, on one run of the wall clock."""

    def test_every_container_is_healthy_confined_and_not_root(self, clone, up):
        wait_for(lambda: {each.health for each in clone.containers().values()} == {"healthy"}, "health")
        containers = clone.containers()
        assert set(containers) == {"broker", "links", "dashboard", "plant", *AGENTS}
        for name, container in containers.items():
            users = {
                row[1] for row in container.top(ps_args="-o pid,uid,args")["Processes"] if "-m " in row[2]
            }
            assert users <= {"10001", str(OWNER)} and (users or name == "broker"), name
            assert name == "plant" or container.attrs["Config"]["User"] == "10001:10001"
            bound = {mount["Destination"] for mount in container.attrs["Mounts"] if mount["Type"] == "bind"}
            assert bound <= {"/app/runs", "/app/scenarios"}, name
        published = [
            port for each in containers.values() for ports in each.ports.values() for port in ports or ()
        ]
        assert published == [{"HostIp": "127.0.0.1", "HostPort": str(clone.port)}]
        with urllib.request.urlopen(f"http://127.0.0.1:{clone.port}/", timeout=30) as page:
            assert page.status == 200

    def test_an_agent_reaches_the_broker_and_nothing_else(self, clone, up):
        def places(name):
            networks = clone.containers()[name].attrs["NetworkSettings"]["Networks"].values()
            return [f"{network['IPAddress']}:1883" for network in networks]

        others = [place for name in ("plant", "links", "dashboard", *AGENTS[1:]) for place in places(name)]
        assert clone.python("agent-cig1", REACH, "broker:1883", *others) == ["broker:1883"]
        # The same probe does find them from where there is a path.
        neighbours = [place for name in ("plant", *AGENTS[1:]) for place in places(name)]
        assert clone.python("broker", REACH, *neighbours) == neighbours

    def test_an_agent_holds_no_plant_no_scenario_and_only_its_own_secret(self, clone, up):
        found = clone.python("agent-cig1", CONTENTS)
        assert found == ["/app/gridchorus_agents", "/app/gridchorus_wire", "/seat/seat.json"]
        participant = clone.python("agent-cig1", CONFIG_FILE)
        assert participant["broker"]["username"] == "agent-cig1" and "cig2" not in str(participant)
        assert participant["broker"]["password"] not in str(clone.containers()["agent-cig1"].attrs)

    @pytest.mark.parametrize(
        ("target", "fault", "remedy"),
        [
            ("cig1", "kill", "start"),
            ("cig2", "pause", "unpause"),
            ("cig3", "disconnect", "connect"),
            ("cig4", "restart", None),
            ("broker", "restart", None),
        ],
    )
    def test_the_run_rides_through_a_fault(self, clone, up, target, fault, remedy):
        watched = "cig1" if target == "broker" else target

        def sent(since):
            """Messages that the watched agent sent in each half second since then."""
            rows = [line.split(",") for line in (clone.runs()[-1] / "links.csv").read_text().splitlines()[1:]]
            return [int(row[4]) for row in rows if row[1] == watched and float(row[0]) > since]

        def now():
            return last_time(clone.runs()[-1])

        name = "broker" if target == "broker" else f"agent-{target}"
        started, before = clone.containers()[name].attrs["State"]["StartedAt"], now()
        cli("container", fault, target, "--project", clone.project)
        if remedy:
            # Long enough for either side to give up the connection.
            wait_for(lambda: sent(before).count(0) >= 20, "5 s of silence")
            cli("container", remedy, target, "--project", clone.project)
        else:
            assert clone.containers()[name].attrs["State"]["StartedAt"] != started
        after = now()
        wait_for(lambda: sum(sent(after + 0.5)) > 40, f"{watched} to speak again")

    def test_events_that_end_by_themselves_are_taken_live(self, clone, up):
        folder = clone.runs()[-1]
        for action in (
            {"do": "tamper", "sender": "cig2", "field": "d", "add": 100, "for": 0.2},
            {"do": "set_link", "bandwidth": 9600, "for": 0.2},
            {"do": "short_circuit", "bus": "bus2", "r": 50, "for": 0.02},
        ):
            post(clone, action)
            wait_for(lambda: action["do"] in (folder / "scenario.yaml").read_text(), action)  # noqa: B023

    def test_the_core_image_has_no_broker_and_no_search(self, clone, up):
        code = "import importlib.metadata as m, json; print(json.dumps([d.name for d in m.distributions()]))"
        installed = set(clone.python("links", code))
        assert "numba" in installed and not installed & {"optuna", "amqtt"}

    def test_a_fault_needs_a_target_in_a_stack(self, clone, up):
        for arguments, complaint in [
            (
                ["kill", "plant", "--project", clone.project],
                "use one of: broker, cig1, cig2, cig3, cig4, links",
            ),
            (["kill", "cig1", "--project", f"{clone.project}x"], "no gridchorus stack named"),
            (["unpause", "cig1", "--project", clone.project], "Docker would not unpause cig1"),
            (["disconnect", "broker", "--project", clone.project], "only an agent"),
        ]:
            assert complaint in cli("container", *arguments, status=2).stderr

    def test_the_grid_recovers_and_ctrl_c_leaves_a_true_account(self, clone, up):
        folder = clone.runs()[-1]
        # Sharing a new load takes every agent, so one that had not come back would show.
        post(clone, {"do": "set_load", "load": "load1", "r": 2.4, "x": 1.6})
        wait_for(lambda: "set_load" in (folder / "scenario.yaml").read_text(), "the load step")
        stepped = last_time(folder)
        wait_for(lambda: last_time(folder) > stepped + 1, "its effect")

        def recovered():
            time.sleep(0.5)  # reading the whole trace takes a core from the run
            last = {name: values[-1] for name, values in Run(folder).metrics.items()}
            errors = last["mean_voltage_error"], last["p_sharing_error"], last["q_sharing_error"]
            return last["frequency_error"] < 0.002 and max(errors) < 0.005

        wait_for(recovered, "frequency, voltage and sharing to recover")
        up.send_signal(signal.SIGINT)
        up.wait(120)
        run = Run(folder)
        assert run.status == "interrupted" and (folder / "report.html").exists()
        assert clone.containers()["plant"].attrs["State"]["ExitCode"] == 130
        assert run.summary["incidents"]["the plant lost the broker"] >= 1
        events, report = run.summary["events"], (folder / "report.html").read_text()
        faults = [entry for entry in events if entry["do"] == "container_fault"]
        assert {entry["fault"] for entry in faults} >= {"kill", "start", "pause", "disconnect", "restart"}
        for fault in (entry for entry in faults if entry["fault"] in ("kill", "pause", "disconnect")):
            silences = [
                e["at"] for e in events if e["do"] == "fell_silent" and e.get("agent") == fault["agent"]
            ]
            assert min(abs(at - fault["at"]) for at in silences) < 4
            assert f"container of agent {fault['agent']}: {fault['fault']}" in report
        assert "silent" not in Scenario(folder / "scenario.yaml").to_yaml()
        assert min(run.summary["deadlines"]["missed_by"].values()) > 0
        # A plant that waited for a silent agent would have lagged by 5 s.
        assert run.summary["timing"]["max_lag_s"] < 3


def test_a_second_up_needs_no_cleaning_and_makes_new_credentials(clone):
    """Also with the other containers still up from the first. The second has batteries, PV and profiles."""
    participants = []
    for scenario, clock in (("case1", "virtual"), ("cloudy", "wall")):
        before = len(clone.runs())
        clone.compose("up", "--detach", SCENARIO=scenario, CLOCK=clock, SET="duration=1 events=[] timeout=60")
        assert clone.containers()["plant"].wait(timeout=200)["StatusCode"] == 0
        assert len(clone.runs()) == before + 1
        participants.append(clone.python("dashboard", CONFIG_FILE))
    assert Run(clone.runs()[-1]).trace["cig1.charge"][-1] == pytest.approx(0.8, abs=0.01)
    assert participants[0]["run"] != participants[1]["run"]
    assert participants[0]["broker"]["password"] != participants[1]["broker"]["password"]
    assert clone.python("agent-cig1", "import json, os; print(json.dumps(os.listdir('/seat')))") == []
