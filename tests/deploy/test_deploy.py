"""Participants that start on their own, against a broker that is not theirs."""

import json
import shutil
import signal
import stat

import pytest
import trustme

from deployed import (
    ODD_NAMES,
    Machines,
    assert_same_as_memory,
    ends,
    free_port,
    odd_scenario,
    scenario_with_files,
)
from gridchorus import Run
from gridchorus._deploy.names import agent_names
from gridchorus_broker.accounts import Account, acl_file, password_file
from support import cli

AGENTS = list(agent_names(ODD_NAMES).values())
NOWHERE = "mqtt://127.0.0.1:1"
"""For files that nothing is started from."""


@pytest.fixture
def machines():
    with Machines() as started:
        yield started


@pytest.fixture
def out(tmp_path, request):
    """A deployment on TLS, with the certificate in the broker's folder."""
    scenario = getattr(request, "param", odd_scenario)(tmp_path)
    authority, out = trustme.CA(), tmp_path / "out"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    url = f"mqtts://127.0.0.1:{free_port()}"
    cli("deploy", scenario, "--broker", url, "--ca", tmp_path / "ca.pem", "--out", out)
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(out / "broker" / "broker.crt")
    certificate.private_key_pem.write_to_path(out / "broker" / "broker.key")
    return out


def access(folder):
    return json.loads((folder / "seat.json").read_bytes())["broker"]


def edit(folder, **changes):
    participant = json.loads((folder / "seat.json").read_bytes())
    for key, value in changes.items():
        (participant if key in participant else participant["broker"])[key] = value
    (folder / "seat.json").write_text(json.dumps(participant))


@pytest.mark.parametrize("out", [scenario_with_files], indirect=True)
@pytest.mark.slow
def test_a_run_over_tls_with_the_broker_started_last_equals_memory(out, machines, tmp_path):
    hidden = (tmp_path / "my laws").rename(tmp_path / "hidden")  # each folder must do on its own
    plant = machines.join(out / "plant")
    others = [machines.join(out / name) for name in (*AGENTS, "agent-leit-stelle", "links")]
    for process in (plant, *others):
        assert "Connecting to" in process.stdout.readline()
    machines.broker(out / "broker", access(out / "plant")["port"])
    for process in (plant, *others):
        ends(process)
    (folder,) = (out / "runs").iterdir()
    assert Run(folder).passed and (folder / "report.html").exists()
    hidden.rename(tmp_path / "my laws")
    assert_same_as_memory(folder, tmp_path / "files.yaml", tmp_path)


@pytest.mark.parametrize("out", [scenario_with_files], indirect=True)
def test_an_agent_with_no_device_has_its_own_account_and_needs_a_version_that_knows_of_it(out):
    assert sorted(file.name for file in (out / "agent-leit-stelle").iterdir()) == ["centre.py", "seat.json"]
    user = access(out / "agent-leit-stelle")["username"]
    (rules,) = (part for part in (out / "broker/acl").read_text().split("\n\n") if f"user {user}\n" in part)
    assert [line.split("/")[-2] for line in rules.splitlines()[1:]] == ["Leit%2Fstelle"] * 6
    marked = {
        file.parent.name for file in out.glob("*/seat.json") if "needs" in json.loads(file.read_bytes())
    }
    assert marked == {"plant", "links", "agent-leit-stelle"}


def test_each_folder_is_private_and_has_only_its_own_password(out):
    passwords = {
        participant.parent: access(participant.parent)["password"] for participant in out.glob("*/seat.json")
    }
    assert len(set(passwords.values())) == len(AGENTS) + 3
    for folder in out.iterdir():
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        content = b"".join(file.read_bytes() for file in folder.rglob("*") if file.is_file())
        found = {owner for owner, password in passwords.items() if password.encode() in content}
        assert found == {folder} & passwords.keys()
    assert {stat.S_IMODE((folder / "seat.json").stat().st_mode) for folder in passwords} == {0o600}
    older, newer = ((out / "broker" / name).read_text() for name in ("mosquitto.conf", "mosquitto-3.conf"))
    assert set(older.splitlines()) - set(newer.splitlines()) == {"acl_file acl", "password_file passwords"}
    assert "plugin_opt_acl_file acl\n" in newer and "plugin_opt_password_file passwords\n" in newer
    assert sorted(file.name for file in (out / AGENTS[0]).iterdir()) == ["seat.json", "toy.py"]


def test_a_wrong_password_or_authority_is_named_at_once(out, machines, tmp_path):
    machines.broker(out / "broker", access(out / "plant")["port"])
    edit(out / AGENTS[0], password="wrong")
    edit(out / "links", ca=trustme.CA().cert_pem.bytes().decode())
    edit(out / "plant", ca=None)
    agent, links = machines.join(out / AGENTS[0]), machines.join(out / "links")
    plant = machines.join(out / "plant", "--out", tmp_path / "run")
    assert "check name and password" in ends(agent, 1)
    assert "certificate that is not trusted" in ends(links, 1)
    assert "certificate that is not trusted" in ends(plant, 1)
    assert Run(tmp_path / "run").status == "failed"


@pytest.mark.slow
def test_the_plant_names_who_is_missing_and_can_be_started_again(out, machines, tmp_path):
    machines.broker(out / "broker", access(out / "plant")["port"])
    links = machines.join(out / "links")
    assert "Connecting" in links.stdout.readline() and "is connected" in links.stdout.readline()
    edit(out / "plant", patience=3)
    output = ends(machines.join(out / "plant", "--out", tmp_path / "first"), 1)
    assert f"at 0 s: agent {', agent '.join(ODD_NAMES)} did not join within 3 s" in output
    ends(links)

    edit(out / "plant", patience=100)
    plant = machines.join(out / "plant", "--out", tmp_path / "second")
    assert any("Waiting for the link emulator" in line for line in plant.stdout)
    plant.send_signal(signal.SIGINT)
    ends(plant, 130)
    assert Run(tmp_path / "second").status == "interrupted"


@pytest.mark.slow
def test_one_shared_account_serves_run_and_deploy(out, machines, tmp_path):
    accounts = {"me": Account(read=("gridchorus/#",), write=("gridchorus/#",), password="p@ss/1")}
    (out / "broker" / "acl").write_text(acl_file(accounts))
    (out / "broker" / "passwords").write_text(password_file(accounts))
    port = access(out / "plant")["port"]
    machines.broker(out / "broker", port)
    options = ["--broker", f"mqtts://me:p%40ss%2F1@127.0.0.1:{port}", "--ca", tmp_path / "ca.pem"]
    cli("run", tmp_path / "odd.yaml", *options, "--out", tmp_path / "run")
    assert_same_as_memory(tmp_path / "run", tmp_path / "odd.yaml", tmp_path)

    assert "no ACL" in cli("deploy", "case1", *options, "--out", tmp_path / "shared").stdout
    assert not (tmp_path / "shared" / "broker").exists()
    assert access(tmp_path / "shared" / "agent-cig1")["password"] == "p@ss/1"


def test_bad_input_is_refused_and_nothing_is_overwritten(out, tmp_path):
    before = (out / "plant" / "seat.json").read_bytes()
    for arguments, complaint in [
        (["deploy", "case1", "--broker", NOWHERE, "--out", out], "is not empty"),
        (["deploy", "case1", "--broker", "auto", "--out", tmp_path / "new"], "mqtt[s]://host"),
        (["join", out / "broker"], "No such file"),
        (["join", out / "broker" / "acl"], "as `gridchorus deploy` wrote it"),
        (["join", out / "observer"], "starts no participant"),
        (["join", out / "links", "--out", tmp_path / "new"], "--out is for the plant"),
        (["join", out / "plant", "--out", out], "is not empty"),
    ]:
        assert complaint in cli(*arguments, status=2).stderr
    shutil.rmtree(out / "plant" / "template")
    assert "setup.json" in cli("join", out / "plant", "--out", tmp_path / "new", status=2).stderr
    assert (out / "plant" / "seat.json").read_bytes() == before
    assert not (tmp_path / "new").exists()
