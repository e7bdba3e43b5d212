"""Real processes and real brokers give the trace that one process gives."""

import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import msgpack
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from gridchorus._running import brokers
from grids import case
from processes import alive, launched
from support import BROKERS, cli, event, need_broker, on_time, wait_for

FAULTS = {
    "delay": 0.03,
    "jitter": 0.05,
    "loss": 0.3,
    "duplicate": 0.1,
    "burst": {"enter": 0.05, "leave": 0.3},
}
EVERY_EVENT = [
    event(0.5, "cut_link", link=["cig1", "cig2"]),
    event(0.7, "add_link", link=["cig1", "cig3"]),
    event(1, "kill_agent", cig="cig1"),
    event(1.025, "start_agent", cig="cig1"),
    event(1.2, "set_link", link=["cig3", "cig4"], one_way=True, delay=0.2),
    event(1.4, "partition", groups=[["cig1", "cig2"]]),
    event(1.5, "trip_cig", cig="cig4"),
    event(1.6, "kill_agent", cig="cig2"),
    event(1.7, "connect_cig", cig="cig4"),
    event(2, "heal"),
    event(2, "restore_link", link=["cig1", "cig2"]),
    event(2.2, "start_agent", cig="cig2"),
    event(2.4, "kill_agent", cig="cig3"),
    event(2.4, "start_agent", cig="cig3"),
    event(2.6, "open_line", line="line2"),
    event(2.7, "close_line", line="line2"),
    event(2.8, "load_off", load="load1"),
    event(2.9, "load_on", load="load1"),
    event(3, "set_load", load="load2", p=5e4),
]


def files(folder):
    return [(folder / name).read_bytes() for name in ("trace.csv", "links.csv")]


def eventful():
    changes = {f"communication.{key}": value for key, value in FAULTS.items()}
    changes |= {"cig_defaults.control.average_voltage.start": 1, "cig_defaults.control.ramp": 0.5}
    return case(law="resilient", duration=4, events=EVERY_EVENT).changed(changes)


@pytest.mark.parametrize("broker", BROKERS)
@pytest.mark.slow
def test_every_fault_and_event_replays_exactly(simulate, broker):
    need_broker(broker)
    run = simulate(eventful(), transport="mqtt", broker=broker)
    assert run.summary["broker"] == broker
    assert files(run.folder) == files(simulate(eventful()).folder)


@pytest.mark.parametrize(
    ("name", "broker", "duration"),
    [
        ("case3", "mosquitto", 25),  # its last stage of control starts at 20 s
        ("case4", "embedded", 6),
        pytest.param("case3", "mosquitto", 60, marks=pytest.mark.soak),
    ],
)
def test_the_papers_cases_are_the_same_over_mqtt(simulate, name, broker, duration):
    need_broker(broker)
    scenario = case(name, duration=duration)
    assert files(simulate(scenario, transport="mqtt", broker=broker).folder) == files(
        simulate(scenario).folder
    )


def test_a_runs_own_scenario_gives_the_same_trace(simulate, tmp_path):
    run = simulate(eventful())
    cli("run", run.folder / "scenario.yaml", "--transport", "memory", "--out", tmp_path / "again")
    assert files(tmp_path / "again") == files(run.folder)


@pytest.mark.parametrize("broker", BROKERS)
@pytest.mark.slow
def test_names_stay_text_in_topics_and_access_rules(simulate, broker):
    need_broker(broker)
    names = {"cig1": "a/b #", "cig2": "x+%u", "cig3": 'Süd, "1":', "cig4": "a"}
    data = case(duration=0.5).to_yaml()
    for old, new in names.items():
        data = data.replace(old, "'" + new + "'")
    run = simulate(case(duration=0.5))
    (path := run.folder / "odd.yaml").write_text(data, encoding="utf-8")
    odd = simulate(case(path), transport="mqtt", broker=broker)
    for old, new in names.items():
        assert odd.trace[f"{new}.p_w"] == pytest.approx(run.trace[f"{old}.p_w"], rel=1e-6)


@pytest.mark.realtime
@pytest.mark.parametrize("transport", ["mqtt", "memory"])
def test_the_wall_clock_gives_that_trace_too(simulate, transport):
    changes = {"communication.period": 0.1, "cig_defaults.control.average_voltage.period": 0.2}
    scenario = case("lossy", duration=3, events=EVERY_EVENT[:2], communication__jitter=0.1).changed(changes)
    run = on_time(simulate, scenario, transport)
    assert run.summary["timing"]["elapsed_s"] >= 3
    assert files(run.folder) == files(simulate(scenario).folder)


@contextmanager
def wiretap(broker, seen):
    """Plain paho and msgpack, reading everything that crosses the broker."""
    access, ready = broker.access("auditor"), Event()
    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(access.username, access.password)
    client.on_subscribe = lambda *_: ready.set()
    client.on_message = lambda _c, _d, m: seen.append((time.monotonic(), *m.topic.split("/")[-2:], m.payload))
    client.connect(access.host, access.port)
    client.subscribe(f"gridchorus/{broker.run}/#")
    client.loop_start()
    try:
        assert ready.wait(10)
        yield
        wait_for(lambda: any(msgpack.unpackb(m[3]).get("end") for m in seen[-20:]), "the last message")
    finally:
        client.disconnect()
        client.loop_stop()


def test_a_dropped_message_never_reaches_the_agents_process(simulate):
    seen = []
    per_link = [{"link": ["cig1", "cig2"], "one_way": True, "loss": 1}]
    scenario = case(duration=2, communication__loss=0.5, communication__per_link=per_link)
    simulate(scenario, transport="mqtt", observers=[lambda broker: wiretap(broker, seen)])
    seen = {message[1:] for message in seen}  # on a busy machine the plant may ask again
    to_cig2 = [
        payload for who, kind, payload in seen if who == "cig2" and kind in ("sample", "inbox", "order")
    ]
    heard = [said for payload in to_cig2 for said in msgpack.unpackb(payload).get("messages", ())]
    assert sum(message[:2] == ("cig1", "outbox") for message in seen) == 80
    assert not any(b"cig1" in payload for payload in to_cig2)
    assert {said["sender"] for said in heard} == {"cig3"}
    assert 25 < len(heard) < 55


@pytest.mark.realtime
@pytest.mark.parametrize("delay", [0.04, 0.24])
def test_delays_really_elapse_on_the_wall_clock(simulate, delay):
    """Both are 40 ms past a tick, so counting rounds alone would deliver them early."""
    seen = []
    changes = {"communication.period": 0.1, "cig_defaults.control.average_voltage.period": 0.2}
    scenario = case(duration=2, communication__delay=delay).changed(changes)
    simulate(scenario, clock="wall", transport="mqtt", observers=[lambda broker: wiretap(broker, seen)])
    messages = [(moment, who, kind, msgpack.unpackb(payload)) for moment, who, kind, payload in seen]
    left = {(who, body["tick"]): moment for moment, who, kind, body in messages if kind == "outbox"}
    flights = sorted(
        moment - left[said["sender"], said["tick"]]
        for moment, _, kind, body in messages
        if kind == "inbox"
        for said in body["messages"]
    )
    assert len(flights) > 100
    # The wiretap's own clock readings jitter, hence a percentile and not the least.
    assert delay - 0.003 < flights[len(flights) // 10] < delay + 0.05


@pytest.mark.slow
def test_agents_are_distinct_processes_and_two_runs_share_a_machine(tmp_path):
    arguments = ("case1", "--set", "duration=10", "--set", "expect=[]")
    with launched(tmp_path / "a", *arguments) as first, launched(tmp_path / "b", *arguments) as second:
        pids = set()

        def all_seen():
            pids.update(agent.pid for launch in (first, second) for agent in launch.find("gridchorus_agents"))
            return len(pids) == 8

        wait_for(all_seen, "eight agent processes")
        assert [launch.finish(0)["status"] for launch in (first, second)] == ["completed"] * 2
    assert files(tmp_path / "a") == files(tmp_path / "b")


@pytest.mark.slow
def test_kill_agent_really_kills_and_start_agent_makes_a_new_process(tmp_path):
    events = "events=[{at: 2, do: kill_agent, cig: cig2}, {at: 5, do: start_agent, cig: cig2}]"
    with launched(tmp_path / "run", "lossy", "--clock", "wall", "--set", events) as launch:
        launch.reach(2)
        old = launch.participant("cig2")
        wait_for(lambda: not alive(old), "the agent to die")
        assert launch.rows() > 60
        assert not launch.find("cig2")
        assert wait_for(lambda: launch.find("cig2"), "a new agent")[0].pid != old.pid
        assert launch.rows() > 180
        launch.process.send_signal(signal.SIGINT)
        assert launch.finish(130)["status"] == "interrupted"


@pytest.mark.soak
@pytest.mark.timeout(3600)
def test_fifty_runs_on_a_loaded_machine_give_one_trace(simulate):
    """Four at a time, each the others' load."""
    scenario = case(communication=FAULTS, law="resilient")
    expected = files(simulate(scenario).folder)
    with ThreadPoolExecutor(4) as pool:
        runs = pool.map(lambda _: files(simulate(scenario, transport="mqtt").folder), range(50))
        assert sum(found == expected for found in runs) == 50


def test_a_law_beside_the_script_with_an_infinite_default_runs_over_mqtt_too(simulate, tmp_path, monkeypatch):
    (tmp_path / "beside.py").write_text(
        "import dataclasses, math\n"
        "from gridchorus_agents._paper import Paper\n"
        "class Mine(Paper):\n"
        "    @dataclasses.dataclass(frozen=True, kw_only=True)\n"
        "    class Settings(Paper.Settings):\n"
        "        cap: float = math.inf\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    scenario = case(law="beside:Mine", duration=0.5)
    assert files(simulate(scenario, transport="mqtt").folder) == files(simulate(scenario).folder)


def test_a_mosquitto_that_does_not_work_is_passed_over_with_a_note(simulate, monkeypatch, capsys):
    monkeypatch.setattr(brokers, "find_mosquitto", lambda: shutil.which("false"))
    assert simulate(case(duration=0.1), transport="mqtt").summary["broker"] == "embedded"
    assert "using the embedded broker" in capsys.readouterr().err
