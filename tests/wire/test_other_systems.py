"""What other systems and Pythons do differently, staged on this one."""

import errno
import json
import os
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import pytest
import socks

from deployed import Machines, free_port
from gridchorus._running.brokers import open_broker
from gridchorus_plant.recording import recorder
from gridchorus_wire.mqtt import Connection, Refused
from gridchorus_wire.participant import Access, ParticipantConfig, encode_config
from support import need


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60, **options)
    return (done.stdout + done.stderr).decode()


def test_an_authority_as_mosquittos_manual_makes_it_is_trusted_under_strict_defaults(tmp_path, monkeypatch):
    need(subprocess.run("openssl version", shell=True, capture_output=True).returncode == 0, "openssl")
    key = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    subprocess.run(
        f"openssl req -new -x509 -extensions v3_ca {key} -subj /CN=ca -keyout ca.key -out ca.crt && "
        f"openssl req -new {key} -subj /CN=localhost -keyout server.key -out server.csr && "
        "openssl x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
        shell=True,
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )

    def as_in_python_3_13(real=ssl.create_default_context, **options):
        context = real(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    port, ca = free_port(), (tmp_path / "ca.crt").read_text()
    (tmp_path / "mosquitto.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\ncertfile server.crt\nkeyfile server.key\n"
    )
    with Machines() as machines:
        machines.broker(tmp_path, port)
        with (
            socket.create_connection(("127.0.0.1", port)) as raw,
            pytest.raises(ssl.SSLCertVerificationError),
        ):
            as_in_python_3_13(cadata=ca).wrap_socket(raw, server_hostname="localhost")
        Connection(
            Access(host="localhost", port=port, tls=True, ca=ca), [], patience=0, ride_through=False
        ).close()
        with pytest.raises(Refused, match="not trusted"):  # the name is still checked
            Connection(
                Access(host="127.0.0.1", port=port, tls=True, ca=ca), [], patience=0, ride_through=False
            )


def test_loopback_traffic_stays_away_from_a_proxy(monkeypatch):
    monkeypatch.setattr(socks, "create_connection", lambda *_, **__: pytest.fail("it went to the proxy"))
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("mqtt_proxy", f"socks://127.0.0.1:{free_port()}")
    with open_broker("embedded", "r", []) as broker:  # which logs in
        config = ParticipantConfig(run="r", clock="wall", broker=broker.access("dashboard"), config=None)
    # The dashboard's client is not ours, but its process is.
    code = (
        "import urllib.request as u, gridchorus_wire.participant as p\n"
        "p.read_config('-', p.ParticipantConfig[None], lambda: None); print('mqtt' in u.getproxies())"
    )
    assert python(code, input=encode_config(config) + b"\n") == "False\n"


def test_no_thread_blocks_on_standard_input_and_the_lifeline_still_works():
    code = (
        "import os, threading; from gridchorus_wire.lifeline import watch_lifeline\n"
        "watch_lifeline((closed := threading.Event()).set)\n"
        "print(os.path.samestat(os.fstat(0), os.stat(os.devnull)), closed.wait(30))"
    )
    assert python(code, input=b"") == "True True\n"


@pytest.mark.parametrize("refusals", [3, 10**6])
def test_a_locked_summary_is_not_taken_for_a_full_disk(tmp_path, monkeypatch, refusals):
    recorder.write_summary(tmp_path, {"finished": False})
    attempts = iter(range(refusals))

    def locked(draft, path):
        if next(attempts, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        os.rename(draft, path)  # noqa: PTH104

    monkeypatch.setattr(Path, "replace", locked)
    monkeypatch.setattr(recorder, "_LOCKED", 0.2)
    recorder.write_summary(tmp_path, {"finished": True, "metrics": {"a": 1}})
    assert json.loads((tmp_path / "summary.json").read_text())["metrics"] == {"a": 1}
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(("hard", "words"), [(700, "opened 600"), (300, "300 agents need 632 open files")])
def test_the_soft_limit_on_open_files_is_raised_for_many_agents(hard, words):
    code = (
        "import os, resource; from gridchorus._running.brokers import open_broker\n"
        f"resource.setrlimit(resource.RLIMIT_NOFILE, (256, {hard}))\n"
        "with open_broker('embedded', 'r', list(map(str, range(300)))):\n"
        "    print('opened', len([os.open(os.devnull, 0) for _ in range(600)]))"
    )
    assert words in python(code)
