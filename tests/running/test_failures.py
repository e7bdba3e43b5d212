"""Failures that nobody scheduled, with real processes."""

import math
import resource
import signal
import socket
import subprocess
import time
from contextlib import contextmanager
from threading import Event, Thread

import msgpack
import msgspec
import pytest

from gridchorus import Scenario
from gridchorus._running.plan import make_plan, participant_configs
from gridchorus_broker import private
from gridchorus_broker.accounts import Account
from gridchorus_wire.child import Child
from gridchorus_wire.mqtt import Connection
from gridchorus_wire.topics import Topics
from grids import case
from processes import launched
from support import BROKERS, cli, need, need_broker

ENDLESS = ("lossy", "--set", "duration=3600")
TITLES = {"cig3": "agent cig3", "links": "the link emulator", "plant": "the plant", "broker": "the broker"}


def strike(process, how):
    process.kill() if how == "killed" else process.suspend()


@pytest.mark.parametrize("how", ["killed", "frozen"])
@pytest.mark.parametrize("who", TITLES)
@pytest.mark.slow
def test_the_virtual_clock_stops_and_names_the_culprit(tmp_path, who, how):
    with launched(tmp_path / "run", *ENDLESS) as launch:
        launch.reach(20)
        strike(launch.participant(who), how)
        struck = time.time()
        summary = launch.finish(1)
    assert (tmp_path / "run/summary.json").stat().st_mtime - struck < 15
    assert summary["status"] == "failed"
    assert [name for name, title in TITLES.items() if title in summary["message"]] == [who]
    assert summary["message"].count("agent") == (who == "cig3")
    assert TITLES[who] in launch.output
    assert (tmp_path / "run/report.html").exists()


@pytest.mark.slow
def test_a_terminated_plant_is_a_failure_and_not_the_users_interrupt(tmp_path):
    with launched(tmp_path / "run", *ENDLESS) as launch:
        launch.reach(20)
        launch.participant("plant").terminate()
        assert "the plant was terminated" in launch.finish(1)["message"]


@pytest.mark.realtime
@pytest.mark.parametrize("how", ["killed", "frozen"])
@pytest.mark.slow
def test_the_wall_clock_rides_through_whatever_leaves_the_plant_alive(tmp_path, how):
    with launched(
        tmp_path / "run", "lossy", "--clock", "wall", "--set", "duration=5", "--set", "expect=[]"
    ) as launch:
        for rows, who in ((20, "cig3"), (60, "links"), (100, "broker")):
            launch.reach(rows)
            strike(launch.participant(who), how)
        summary = launch.finish(0)
    assert (summary["status"], launch.rows()) == ("completed", 201)
    missed = summary["deadlines"]["missed_by"]
    assert missed["cig3"] > missed["cig1"] > 100
    if how == "killed":
        assert all(TITLES[who] in launch.output for who in ("cig3", "links", "broker"))


@pytest.mark.realtime
def test_the_wall_clock_recovers_from_freezes(tmp_path):
    with launched(
        tmp_path / "run", "lossy", "--clock", "wall", "--set", "duration=6", "--set", "expect=[]"
    ) as launch:
        for rows, who in ((10, "cig3"), (45, "links"), (80, "broker"), (115, "plant")):
            launch.reach(rows)
            process = launch.participant(who)
            process.suspend()
            time.sleep(0.5)
            process.resume()
        summary = launch.finish(0)
    assert 100 < summary["deadlines"]["missed"] < 0.6 * summary["deadlines"]["total"]
    assert summary["timing"]["max_lag_s"] > 0.4 > summary["timing"]["final_lag_s"]
    assert summary["incidents"] == {}


@pytest.mark.parametrize("broker", BROKERS)
def test_nothing_outlives_a_killed_launcher(tmp_path, broker):
    need_broker(broker)
    with launched(tmp_path / "run", *ENDLESS, "--broker", broker) as launch:
        launch.reach(20)
        launch.process.kill()
        summary = launch.finish(-signal.SIGKILL)
    assert (summary["status"], summary["finished"]) == ("interrupted", True)
    cli("report", tmp_path / "run")
    assert (tmp_path / "run/report.html").exists()


@pytest.mark.parametrize(
    ("transport", "how"), [("mqtt", signal.SIGINT), ("mqtt", signal.SIGTERM), ("memory", signal.SIGINT)]
)
@pytest.mark.slow
def test_an_interrupted_run_keeps_its_trace(tmp_path, transport, how):
    with launched(tmp_path / "run", *ENDLESS, "--transport", transport) as launch:
        launch.reach(20)
        launch.process.send_signal(how)
        summary = launch.finish(130)
    assert summary["status"] == "interrupted"
    assert summary["time_s"] == pytest.approx((launch.rows() - 1) * 0.025, abs=0.026)


@pytest.mark.parametrize("transport", ["mqtt", "memory"])
def test_a_run_that_diverges_says_when_and_where(tmp_path, transport):
    unstable = "cigs.cig2.control.frequency.coupling=400"
    with launched(tmp_path / "run", "case1", "--set", unstable, "--transport", transport) as launch:
        summary = launch.finish(1)
    assert summary["status"] == "diverged"
    assert f"diverged at {summary['time_s']:g} s: cig2 on bus bus2" in launch.output
    assert launch.rows() == summary["ticks"] > 2


@pytest.mark.parametrize("transport", ["mqtt", "memory"])
@pytest.mark.slow
def test_a_trace_that_cannot_grow(tmp_path, transport):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    # Under the limit, a cache of compiled code could not be written either.
    cli("run", "case1", "--set", "duration=0.1", "--transport", "memory", "--out", tmp_path / "warm")
    with launched(tmp_path / "run", *ENDLESS, "--transport", transport, preexec_fn=limit) as launch:
        summary = launch.finish(1)
    assert summary["status"] == "failed"
    assert "trace.csv: File too large" in launch.output
    assert launch.rows() > 100


@pytest.mark.slow
def test_a_disk_that_fills(tmp_path):
    mounted = subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=200k", "tmpfs", tmp_path], capture_output=True
    )
    if mounted.returncode:
        need(False, "the right to mount a small file system")
    try:
        with launched(tmp_path / "run", *ENDLESS) as launch:
            summary = launch.finish(1)
        assert (summary["status"], summary["finished"]) == ("failed", True)
        assert "No space left on device" in summary["message"]
        assert launch.rows() > 100
    finally:
        subprocess.run(["umount", tmp_path], check=True)


@pytest.mark.parametrize("broker", BROKERS)
def test_a_port_that_is_taken_is_passed_over(simulate, monkeypatch, broker):
    need_broker(broker)
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        ports = iter([squatter.getsockname()[1], private._free_port()])
        monkeypatch.setattr(private, "_free_port", lambda: next(ports))
        simulate(case(duration=0.2), transport="mqtt", broker=broker)
    assert next(ports, None) is None


@pytest.mark.parametrize("broker", BROKERS)
def test_a_wrong_password_is_named_and_not_shown(tmp_path, broker):
    need_broker(broker)
    accounts = {"user": Account(read=("a",), write=())}
    with private.private_broker(private.find_mosquitto() if broker == "mosquitto" else None, accounts) as (
        _,
        port,
    ):
        url = f"mqtt://user:hunter2@127.0.0.1:{port}"
        done = cli("run", "case1", "--broker", url, "--out", tmp_path / "run", status=1)
    assert "refused user 'user'" in done.stderr
    assert not any(
        "hunter2" in text for text in (done.stderr, *(f.read_text() for f in (tmp_path / "run").iterdir()))
    )


SETPOINTS = {"omega": 314.0, "v": 0.0, "p": 0.0, "q": 0.0}
MISBEHAVIOUR = {
    "junk": ("reply", lambda run: b"\xc1junk", "an unreadable reply"),
    "junk to neighbours": ("outbox", lambda run: msgpack.packb([1, 2]), "an unreadable outbox"),
    "NaN": (
        "reply",
        lambda run: msgpack.packb({"run": run, "tick": 0, "setpoints": SETPOINTS | {"p": math.nan}}),
        "NaN",
    ),
    "NaN to neighbours": (
        "outbox",
        lambda run: msgpack.packb({"run": run, "tick": 0, "all": {"d": math.nan}}),
        "NaN",
    ),
    "oversized": ("outbox", lambda run: bytes(1_000_000), "a message of 1000000 bytes"),
    "earlier run": (
        "reply",
        lambda run: msgpack.packb({"run": "old", "tick": 0, "setpoints": SETPOINTS}),
        "a message from another run",
    ),
}


def meddler(action):
    """An observer that, once the run is under way, does something with agent cig2's credentials."""

    @contextmanager
    def observer(broker):
        topics, over = Topics(broker.run), Event()

        def watch(connection):
            while not over.is_set() and not connection.receive(0.1):
                pass
            with action(broker, connection):
                connection.receive(0)
                over.wait(60)

        access = broker.access("agent-cig2")
        with Connection(
            access, [topics.agent("cig2", "inbox")], patience=5, ride_through=False
        ) as connection:
            thread = Thread(target=watch, args=(connection,))
            thread.start()
            try:
                yield
            finally:
                over.set()
                thread.join()

    return observer


def sending(*kinds):
    @contextmanager
    def action(broker, connection):
        for topic, make, _ in (MISBEHAVIOUR[kind] for kind in kinds):
            connection.publish(Topics(broker.run).agent("cig2", topic), make(broker.run))
        yield

    return meddler(action)


@pytest.mark.slow
def test_live_events_that_are_wrong_or_misspelt_get_notes_and_the_folder_still_runs(simulate):
    events = [{"do": "cut_link", "link": ["cig1", "cig2"], "fro": 1}, {"do": "set_link", "delay": 1e-40}]

    @contextmanager
    def commands(broker, _):
        with Connection(broker.access("dashboard"), [], patience=5, ride_through=False) as connection:
            for one in events:
                command = {"run": broker.run, "tick": 0, "event": one}
                connection.publish(Topics(broker.run).command, msgpack.packb(command))
        yield

    run = simulate(case("lossy", duration=10), transport="mqtt", observers=[meddler(commands)])
    notes = " ".join(run.summary["notes"])
    assert "cut_link had keys that mean nothing to it: fro" in notes
    assert "set_link was refused: delay cannot be 1e-40" in notes
    again = Scenario(run.folder / "scenario.yaml").simulate()
    assert list(again.trace["cig1.p_w"]) == list(run.trace["cig1.p_w"])


def twin(scenario, clock):
    @contextmanager
    def action(broker, _):
        participants = participant_configs(make_plan(scenario._spec), broker.run, clock, broker.access, "")
        child = Child("twin", ["gridchorus_agents", "-"])
        child.give(msgspec.json.encode(participants["agent-cig2"]))
        try:
            yield
        finally:
            child.kill()

    return meddler(action)


@pytest.mark.parametrize("kind", MISBEHAVIOUR)
@pytest.mark.slow
def test_a_bad_message_stops_the_virtual_clock(simulate, kind):
    run = simulate(case("lossy", duration=600), "failed", transport="mqtt", observers=[sending(kind)])
    assert f"agent cig2 sent {MISBEHAVIOUR[kind][2]}" in run.summary["message"]


def test_an_agent_started_twice_stops_the_virtual_clock(simulate):
    scenario = case("lossy", duration=600)
    run = simulate(scenario, "failed", transport="mqtt", observers=[twin(scenario, "virtual")])
    assert "agent cig2 was started twice" in run.summary["message"]


@pytest.mark.realtime
def test_the_wall_clock_notes_bad_messages_and_twins_and_ignores_them(simulate):
    scenario = case("lossy", duration=4.5)  # past the ramp, where a missed deadline would show as a lag
    run = simulate(
        scenario, transport="mqtt", clock="wall", observers=[sending(*MISBEHAVIOUR), twin(scenario, "wall")]
    )
    noted = " ".join(run.summary["incidents"])
    for text in ("was started twice", *(f"sent {text}" for _, _, text in MISBEHAVIOUR.values())):
        assert f"agent cig2 {text}" in noted
    assert run.trace["cig2.p_w"][-1] == pytest.approx(simulate(scenario).trace["cig2.p_w"][-1], rel=0.05)
