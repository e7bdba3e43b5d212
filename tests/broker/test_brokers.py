"""The private brokers lose no message, keep users apart, and start on other people's systems."""

import os
import resource
import sys
import tempfile
from contextlib import ExitStack

import psutil
import pytest
from msgspec.structs import replace
from paho.mqtt.client import CallbackAPIVersion, Client

from gridchorus._running import brokers
from gridchorus._running.brokers import open_broker
from gridchorus_broker import mosquitto
from gridchorus_broker.accounts import Account, agent_user
from gridchorus_broker.private import private_broker
from gridchorus_wire.mqtt import Connection, Refused
from gridchorus_wire.participant import Access, Failure
from gridchorus_wire.topics import Topics
from support import BROKERS, need_broker, wait_for


def connect(private, user, *topics):
    return Connection(private.access(user), topics, patience=5, ride_through=False)


def until(listener, last):
    """All that arrives up to the message with this payload."""
    got = []
    wait_for(lambda: got.extend(listener.receive(0.1)) or last in dict(got).values(), last, 10)
    return got


@pytest.mark.parametrize("broker", BROKERS)
def test_last_messages_are_delivered_even_from_a_high_descriptor(broker):
    need_broker(broker)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(2048, hard)), hard))
    with ExitStack() as stack:
        private = stack.enter_context(open_broker(broker, "r", ["a"]))
        for _ in range(1024):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        topic, got = Topics("r").agent("a", "order"), []
        listener = stack.enter_context(connect(private, "agent-a", topic))
        with connect(private, "plant") as plant:
            for n in range(200):
                plant.publish(topic, b"%d" % n)
        wait_for(lambda: got.extend(listener.receive(0.1)) or len(got) == 200, "every message", 10)


@pytest.mark.parametrize("broker", BROKERS)
def test_nothing_is_lost_while_other_clients_come_and_go(broker):
    need_broker(broker)
    with open_broker(broker, "r", ["a"]) as private, ExitStack() as stack:
        topic, sent, got = Topics("r").agent("a", "order"), [], []
        stack.enter_context(connect(private, "agent-a", topic))
        listener = stack.enter_context(connect(private, "auditor", Topics("r").any_agent("order")))
        plant = stack.enter_context(connect(private, "plant"))
        for _ in range(10):
            for _ in range(100):
                sent.append((topic, b"%d" % len(sent)))
                plant.publish(*sent[-1])
            plant.receive(0)
            connect(private, "dashboard", Topics("r").snapshot).close()
        wait_for(lambda: got.extend(listener.receive(0.1)) or got[-1:] == sent[-1:], "the last message", 30)
        assert got == sent


@pytest.mark.parametrize("broker", BROKERS)
def test_names_that_mean_something_to_a_broker_stay_apart(broker):
    need_broker(broker)
    names = ["a", "a.b", "a/b", "a//b", ".", "..", ".a", "a.", "*", ">", "$x", '"', "ü" * 200]
    topics = {name: Topics("r").agent(name, "order") for name in names}
    with open_broker(broker, "r", names) as private, ExitStack() as stack:
        plant = stack.enter_context(connect(private, "plant"))
        agents = {
            name: stack.enter_context(
                Connection(
                    private.access(agent_user(name)),
                    [],
                    patience=5,
                    ride_through=False,
                    optional=[*topics.values()],
                )
            )
            for name in names
        }
        for payload in (b"first", b"last"):
            for topic in topics.values():
                plant.publish(topic, payload)
        plant.flush()
        for name, agent in agents.items():
            assert until(agent, b"last") == [(topics[name], b"first"), (topics[name], b"last")]


@pytest.mark.parametrize("broker", BROKERS)
def test_a_user_with_no_rule_for_writing_writes_nothing(broker):
    need_broker(broker)
    topic = Topics("r").snapshot
    with open_broker(broker, "r", ["a"]) as private, connect(private, "dashboard", topic) as listener:
        for user in ("auditor", "plant"):
            with connect(private, user) as writer:
                writer.publish(topic, user.encode())
        assert until(listener, b"plant") == [(topic, b"plant")]


@pytest.mark.parametrize("broker", BROKERS)
def test_a_will_or_a_retained_message_obeys_the_rules_too(broker):
    need_broker(broker)
    topics = Topics("r")
    own, other = topics.agent("a", "reply"), topics.agent("b", "reply")
    with open_broker(broker, "r", ["a", "b"]) as private, connect(private, "auditor", own, other) as auditor:
        access = private.access("agent-a")
        for topic, will in ((other, b"forged"), (own, b"rightful")):
            client = Client(CallbackAPIVersion.VERSION2)
            client.username_pw_set(access.username, access.password)
            client.will_set(topic, will, retain=True)
            client.connect(access.host, access.port)
            wait_for(lambda client=client: client.loop(0.1) or client.is_connected(), "the login", 10)
            client.socket().close()
        assert until(auditor, b"rightful") == [(own, b"rightful")]
        order = topics.agent("b", "order")
        with connect(private, "agent-b", "#") as nosy, connect(private, "plant") as plant:
            plant.publish(order, b"last")
            plant.flush()
            assert until(nosy, b"last") == [(order, b"last")]


def test_the_embedded_broker_is_on_loopback_admits_no_stranger_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with open_broker("embedded", "r", ["a"]) as private:
        (server,) = (
            one for one in psutil.Process().children() if "gridchorus_broker.embedded" in one.cmdline()
        )
        listeners = [one.laddr for one in server.net_connections() if one.status == psutil.CONN_LISTEN]
        assert listeners == [("127.0.0.1", private.address.port)]
        password = private.access("plant").password
        for user, word in ((None, None), ("plant", None), ("links", password), ("nobody", password)):
            with pytest.raises(Refused):
                Connection(
                    replace(private.address, username=user, password=word), [], patience=0, ride_through=False
                )
        assert not any(tmp_path.iterdir())
        private.process.stop(10)  # all that a killed launcher does
        assert not server.is_running()


def test_auto_says_in_one_line_how_to_get_mosquitto(monkeypatch, capsys):
    monkeypatch.setattr(brokers, "find_mosquitto", lambda: None)
    with open_broker("auto", "r", []) as private:
        assert private.kind == "embedded"
    (line,) = capsys.readouterr().err.splitlines()
    assert "apt install mosquitto" in line


def install(folder, script):
    """A stand-in for Mosquitto."""
    (folder / "sbin").mkdir()
    (folder / "sbin/mosquitto").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "sbin/mosquitto").chmod(0o755)
    return str(folder / "sbin/mosquitto")


def test_mosquitto_3_gets_its_plugins_or_the_user_a_remedy(tmp_path):
    """The stand-in refuses the old options, and hands the plugins' options to today's Mosquitto."""
    need_broker("mosquitto")
    program = install(
        tmp_path,
        f"""[ "$1" = -h ] && echo mosquitto version 3.0.0 && exit 3
        grep -E '^(acl|password)_file' "$2" && exit 1
        ls $(sed -n 's/^global_plugin //p' "$2") | grep -c 'mosquitto_.*_file.so$' | grep -qx 2 || exit 1
        sed -i '/^global_plugin/d; s/^plugin_opt_//' "$2"
        exec {mosquitto.find_mosquitto()} "$@" """,
    )
    accounts = {"me": Account(("a",), ("a",))}
    with pytest.raises(Failure, match=r"needs its plugins .* or use --broker embedded"):
        private_broker(program, accounts).__enter__()
    (tmp_path / "lib").mkdir()
    for name in ("password", "acl"):
        (tmp_path / f"lib/mosquitto_{name}_file.so").touch()
    with private_broker(program, accounts) as (_, port), pytest.raises(Refused):
        Connection(Access(host="127.0.0.1", port=port), [], patience=0, ride_through=False)


def test_a_mosquitto_that_apparmor_confines_comes_with_the_remedy(tmp_path, monkeypatch):
    program = install(tmp_path, "echo 'Error: Unable to open config file mosquitto.conf.' >&2; exit 3")
    (tmp_path / "mosquitto").touch()
    monkeypatch.setattr(mosquitto, "_APPARMOR", tmp_path)
    with pytest.raises(
        Failure, match=r"Unable to open config file.*AppArmor.*gridchorus-\*/\* r,.*local/mosq"
    ):
        private_broker(program, {"me": Account((), ())}).__enter__()


def test_mosquitto_is_found_where_its_windows_installer_says(tmp_path, monkeypatch):
    program = install(tmp_path, "")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("MOSQUITTO_DIR", str(tmp_path / "sbin"))
    assert mosquitto.find_mosquitto() == program


@pytest.mark.parametrize("folder", ["mosquitto", "."])
def test_mosquitto_is_found_where_make_or_conda_puts_it(tmp_path, monkeypatch, folder):
    (tmp_path / folder).mkdir(exist_ok=True)
    program = install(tmp_path / folder, "")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert mosquitto.find_mosquitto() == program
