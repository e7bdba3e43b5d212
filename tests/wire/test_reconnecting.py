"""A client that has lost its broker backs off, outlasts a short refusal, and reports a lasting one."""

import asyncio
import json
import signal
import socket
import threading
from types import SimpleNamespace

import pytest
import trustme
from msgspec.structs import replace

from deployed import Machines, ends, free_port
from gridchorus import Run
from gridchorus._dashboard import feed
from gridchorus._deploy.files import broker_folder, write_files
from gridchorus_broker.accounts import Account, password_file
from gridchorus_wire import mqtt
from gridchorus_wire.mqtt import Connection, Refused
from gridchorus_wire.participant import Access, Failure
from support import COMMAND, cli, wait_for

GRACE = 1.5


class Mosquitto:
    """On TLS, with the one user `me`."""

    def __init__(self, folder, machines):
        self.folder, self.machines, self.authority = folder, machines, trustme.CA()
        ca = self.authority.cert_pem.bytes().decode()
        self.access = Access(
            host="127.0.0.1", port=free_port(), tls=True, ca=ca, username="me", password="old"
        )
        self.process = None
        self.restart()

    def restart(self, password="old", authority=None):
        if self.process:
            self.stop()
        certificate = (authority or self.authority).issue_cert("127.0.0.1")
        certificate.private_key_and_cert_chain_pem.write_to_path(self.folder / "pem")
        accounts = {"me": Account(("#",), ("#",), password)}
        extra = ["certfile pem", "keyfile pem", "log_type notice"]
        write_files(self.folder, broker_folder(accounts, "127.0.0.1", self.access.port, extra), 0o600)
        self.process = self.machines.broker(self.folder, self.access.port)

    def stop(self):
        """Gives its log."""
        process, self.process = self.process, None
        process.terminate()
        return process.communicate(timeout=30)[0]


@pytest.fixture
def broker(tmp_path, monkeypatch):
    for module in (mqtt, feed):
        monkeypatch.setattr(module, "REFUSAL_GRACE", GRACE)
    with Machines() as machines:
        yield Mosquitto(tmp_path, machines)


def listen(connection, until=lambda: False):
    wait_for(lambda: connection.receive(0.05) or until(), "the connection to change", 30)


REFUSALS = [
    pytest.param({"password": "new"}, "refused user 'me'", id="password"),
    pytest.param({"authority": trustme.CA()}, "certificate that is not trusted", id="certificate"),
]


@pytest.mark.parametrize(("change", "cause"), REFUSALS)
def test_a_lasting_refusal_is_raised_after_few_attempts(broker, change, cause):
    with Connection(broker.access, ["a"], patience=5, ride_through=True) as connection:
        broker.restart(**change)
        with pytest.raises(Refused, match=cause):
            listen(connection)
    # One is the probe that waits for the port. Without backing off there would be 15 more.
    assert 3 <= broker.stop().count("New connection") <= 9


def test_a_short_refusal_is_outlasted(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "REFUSAL_GRACE", 60)
    with Connection(broker.access, ["a"], patience=5, ride_through=True) as connection:
        broker.restart("new")
        listen(connection, lambda: isinstance(connection.trouble, Refused))
        broker.restart("old")
        listen(connection, lambda: not connection.trouble)
        connection.publish("a", b"back")
        assert wait_for(lambda: connection.receive(0.1), "the echo") == [("a", b"back")]


def test_a_first_login_outlasts_a_refusal_only_if_told_to(broker):
    new = replace(broker.access, password="new")
    with pytest.raises(Refused):
        Connection(new, [], patience=60, ride_through=False)
    later = threading.Timer(0.3, broker.restart, ["new"])
    later.start()
    Connection(new, [], patience=60, ride_through=False, grace=60).close()
    later.join()


def test_a_wait_that_ends_without_a_broker_says_so(broker):
    with (
        pytest.raises(Failure, match=r"no word from the plant: cannot reach the broker at 127\.0\.0\.1"),
        Connection(broker.access, [], patience=5, ride_through=True) as connection,
    ):
        broker.stop()
        listen(connection, lambda: "cannot reach" in str(connection.trouble))
        raise Failure("no word from the plant")


def test_a_subscription_refused_on_reconnection_is_raised(monkeypatch):
    """Mosquitto's ACL file grants every subscription, so a few bytes of MQTT stand in for a broker."""
    monkeypatch.setattr(mqtt, "REFUSAL_GRACE", 0)

    def serve():
        for code in (b"\x00", b"\x80"):
            with server.accept()[0] as client:
                client.recv(1000)
                client.sendall(b"\x20\x02\x00\x00")
                client.sendall(b"\x90\x03" + client.recv(1000)[2:4] + code)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        access = Access(host="127.0.0.1", port=server.getsockname()[1])
        with (
            Connection(access, ["a"], patience=5, ride_through=True) as connection,
            pytest.raises(Refused, match="refused a subscription"),
        ):
            listen(connection)


@pytest.mark.parametrize(("change", "cause"), [*REFUSALS, pytest.param(None, "cannot reach", id="gone")])
def test_the_dashboard_says_why_it_has_stopped(broker, change, cause, capsys):
    state = SimpleNamespace(trouble="not yet", ended=lambda: None)

    async def watch():
        following = asyncio.create_task(feed.Feed(broker.access, "r", state).follow(60 if change else 2))
        while state.trouble:
            await asyncio.sleep(0.01)
        broker.restart(**change) if change else broker.stop()
        await following

    asyncio.run(asyncio.wait_for(watch(), 30))
    assert "has stopped" in state.trouble and cause in state.trouble and cause in capsys.readouterr().err


@pytest.mark.slow
def test_every_participant_reports_changed_passwords(tmp_path):
    """A deployment and a launched run share one Mosquitto, which reloads its passwords under both."""
    site, port = tmp_path / "site", free_port()
    slow = ["--clock", "wall", "--set", "duration=600", "--set", "communication.period=0.05"]
    cli("deploy", "case1", *slow, "--broker", f"mqtt://127.0.0.1:{port}", "--out", site)
    with (site / "broker/acl").open("a") as acl, (site / "broker/passwords").open("a") as passwords:
        acl.write("\nuser me\ntopic readwrite #\n")
        passwords.write(password_file({"me": Account((), (), "old")}))
    with Machines() as machines:
        broker = machines.broker(site / "broker", port)
        folders = [site / "plant", site / "links", *site.glob("agent-*")]
        joined = [machines.join(folder, *["--out", "run"] * (folder.name == "plant")) for folder in folders]
        url = f"mqtt://me:old@127.0.0.1:{port}"
        launched = machines.start(*COMMAND, "run", "case1", *slow, "--broker", url, "--out", "own", cwd=site)
        for trace in (site / "run/trace.csv", site / "own/trace.csv"):
            wait_for(lambda: trace.exists() and trace.read_bytes().count(b"\n") > 2, "both runs", 120)  # noqa: B023
        (site / "broker/passwords").write_text(password_file({"me": Account((), (), "new")}))
        broker.send_signal(signal.SIGHUP)
        for folder, process in zip(folders, joined, strict=True):
            user = json.loads((folder / "seat.json").read_bytes())["broker"]["username"]
            assert f"refused user {user!r}" in ends(process, 1)
        assert "refused user 'me'" in ends(launched, 1)
    for run in (Run(site / "run"), Run(site / "own")):
        assert run.status == "failed" and "refused user" in run.summary["message"]
