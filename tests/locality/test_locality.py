"""`gridchorus locality`: it passes what is local, and each check fails when locality is broken on purpose."""

import copy
import json
import os
import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus import InputError
from gridchorus._locality.audit import audit
from gridchorus._locality.causality import Causality
from gridchorus._locality.graph import Graph
from gridchorus._locality.recording import Recorder
from gridchorus._locality.replay import Replay
from gridchorus._locality.traffic import check_traffic
from gridchorus._running.execute import execute
from gridchorus._running.plan import make_plan
from gridchorus._scenario import load_spec
from gridchorus_broker.links import Links, LinksConfig
from gridchorus_wire.communication import Communication
from gridchorus_wire.events import event_from_data
from gridchorus_wire.messages import Message
from gridchorus_wire.participant import Failure
from gridchorus_wire.topics import Topics
from support import BROKERS, ROOT, cli, need_broker

EVENTFUL = """
extends: case1
duration: 4
cig_defaults: {control: {law: resilient, ramp: 0.5}}
communication: {delay: 30 ms, jitter: 60 ms, loss: 20 %, duplicate: 10 %}
events:
  - {at: 0.5, do: partition, groups: [[cig1, cig2]]}
  - {at: 1, do: heal}
  - {at: 1, do: kill_agent, cig: cig2}
  - {at: 1.5, do: start_agent, cig: cig2}
  - {at: 2, do: trip_cig, cig: cig4}
  - {at: 2.1, do: connect_cig, cig: cig4}
  - {at: 2.5, do: add_link, link: [cig1, cig3], one_way: true}
"""
PATH = ["cigs.cig4=null", "communication.links=[[cig1, cig2], [cig2, cig3]]", "duration=0.5", "events=[]"]
"""cig1 and cig3 are two hops apart."""

LAW = """
import os
from dataclasses import dataclass
from pathlib import Path
from gridchorus_agents import Law, Primary, Setpoints

BOARD = {}

class Honest(Law):
    @dataclass
    class Settings:
        pass

    fields = ("v",)

    @classmethod
    def primary(cls, settings):
        return Primary.p_omega(droop=1e-4, voltage_droop=1e-3, cutoff=30)

    def tell(self, now):
        self.post(now)
        return {"v": now.v}

    def act(self, now, inbox):
        heard = sum(message.values["v"] for message in inbox) + self.peek(now)
        return Setpoints(omega=self.site.omega, v=100 + (now.v + heard) / 100)

    def post(self, now):
        pass

    def peek(self, now):
        return 0

class ThroughFile(Honest):
    def post(self, now):
        Path(os.environ["BOARD"], self.site.name).write_text(repr(now.v))

    def peek(self, now):
        return float(Path(os.environ["BOARD"], "cig3").read_text())

class ThroughGlobal(Honest):
    def post(self, now):
        BOARD[self.site.name] = now.v

    def peek(self, now):
        return BOARD.get("cig3", 0)

class Hub(Law):
    @dataclass
    class Settings:
        gain: float = 1.0

    fields, total = ("v",), 0.0

    def tell(self, now):
        return {"v": self.settings.gain * self.total}

    def act(self, now, inbox):
        self.total = sum(message.values["v"] for message in inbox)
        return {}

class Deaf(Honest):
    def act(self, now, inbox):
        return Setpoints(omega=self.site.omega, v=100)
"""


def with_law(folder, name):
    (folder / "law.py").write_text(LAW)
    return [*PATH, f"cig_defaults.control.law={folder / 'law.py'}:{name}"]


def options(changes):
    return [word for change in changes for word in ("--set", change)]


def results(output):
    return dict(
        re.findall(r"^(Access|Traffic|Replay|Isolation|Causality) +(pass|FAIL)", output, re.MULTILINE)
    )


def recorded(spec, folder, broker="auto"):
    recorder = Recorder()
    run = execute(spec, folder / "run", broker=broker, observers=[recorder.listen])
    assert run.status == "completed", run.summary.message
    return recorder


@pytest.fixture(scope="module")
def shared_global(tmp_path_factory):
    """A run whose traffic is blameless, of a law that would cheat if its agents shared a process."""
    folder = tmp_path_factory.mktemp("recorded")
    spec = load_spec("case1", [*with_law(folder, "ThroughGlobal"), "communication.delay=25 ms"])
    recorder = recorded(spec, folder)
    return spec, recorder, recorder.recording(list(spec.cigs), spec.ticks)


def traffic(spec, recording):
    fields = dict.fromkeys(spec.cigs, ("v",))
    return check_traffic(recording, Graph(spec.communication, spec.events, spec.ticks), fields).problems


@pytest.mark.slow
def test_faults_restarts_and_new_links_are_local(tmp_path):
    need_broker("mosquitto")
    (tmp_path / "s.yaml").write_text(EVENTFUL)
    output = cli("locality", "s.yaml", "--broker", "mosquitto", cwd=tmp_path).stdout
    assert list(results(output).values()) == ["pass"] * 5
    assert "from 5 new processes" in output
    assert "10 changes, 6 of them behind a cut" in output
    rows = {line.split()[0]: line.split()[1:] for line in output.splitlines() if line.startswith("cig")}
    heard = {name: [cell != "-" for cell in row] for name, row in rows.items()}
    assert heard["cig1"] == [False, True, False, True]
    assert heard["cig3"] == [True, True, False, True]
    assert [path.name for path in tmp_path.iterdir()] == ["s.yaml"]


def test_the_example_law_is_local_on_the_embedded_broker():
    shorter = options(["duration=0.5", "cig_defaults.control.ramp=0.1"])
    output = cli("locality", "dapi.yaml", *shorter, "--broker", "embedded", cwd=ROOT / "examples").stdout
    assert list(results(output).values()) == ["pass"] * 5
    assert "on embedded" in output
    assert "1, 2 hops away took 1, 3 rounds" in output  # DAPI passes on Ω, a round after it has changed


AGENTS = """
extends: case1
duration: 0.5
cigs: {cig3: null, cig4: null}
cig_defaults: {control: {law: "law.py:Honest"}}
agents:
  hub: {control: {law: "law.py:Hub"}}
  far: {control: {law: "law.py:Hub"}}
communication: {links: [[cig1, hub], [hub, cig2], [hub, far]]}
events:
  - {at: 0.1, do: set_control, agent: hub, settings: {gain: 0.5}}
  - {at: 0.1, for: 0.05, do: pause_agent, agent: far}
"""


@pytest.mark.slow
def test_agents_with_no_device_are_local(tmp_path):
    (tmp_path / "law.py").write_text(LAW)
    (tmp_path / "s.yaml").write_text(AGENTS)
    output = cli("locality", "s.yaml", "--out", "out", "--set", "name=<i>", cwd=tmp_path).stdout
    found = json.loads((tmp_path / "out/locality.json").read_text())
    assert found["passed"] and {"from": "hub", "to": "far", "messages": 18} in found["heard"]
    spread = {
        one["agent"]: (one["hops"], one["earliest"], one["observed"])
        for one in found["spreads"][0]["arrivals"]
    }
    assert spread == {"cig1": (0, 1, 1), "hub": (1, 1, 2), "cig2": (2, 2, 2), "far": (2, 2, 3)}
    page = (tmp_path / "out/locality.html").read_text(encoding="utf-8")
    assert "Locality of &lt;i&gt;" in page and "<i>" not in page and "hub has no device" in page
    assert all(check["meaning"] in page and check["meaning"] in output for check in found["checks"])
    assert list(results(output).values()) == ["pass"] * 5
    assert "1, 2 hops away took 2, 2 rounds" in output
    assert "hub has no device, so no change began there" in output


@pytest.mark.slow
def test_a_law_that_talks_through_a_file_fails_replay_and_causality(tmp_path):
    out = tmp_path / "out"
    arguments = [*options(with_law(tmp_path, "ThroughFile")), "--out", out, "--junit", out / "junit.xml"]
    output = cli("locality", "case1", *arguments, status=1, env=os.environ | {"BOARD": str(tmp_path)}).stdout
    assert results(output) == {"Access": "pass", "Traffic": "pass"} | dict.fromkeys(
        ("Replay", "Isolation", "Causality"), "FAIL"
    )
    assert f"Isolation: cig1 wrote to {tmp_path / 'cig1'}" in output
    assert "alone, cig1 did not repeat its setpoints at tick 0" in output
    assert (
        "a change in cig3 from tick 10 showed in cig1's setpoints at tick 10, "
        "but no message could bring it before its setpoints at tick 11"
    ) in output
    assert "no message could bring it across the cut" in output
    cases = ElementTree.parse(out / "junit.xml").getroot()
    assert [case.find("failure") is not None for case in cases] == [False, False, True, True, True]
    page = (out / "locality.html").read_text(encoding="utf-8")
    assert "Not shown to be local" in page and "round 1: too soon" in page


def test_a_run_that_fails_leaves_no_pass_behind(tmp_path):
    (tmp_path / "locality.json").write_text('{"passed": true}')
    arguments = [
        *options(with_law(tmp_path, "ThroughFile")),
        "--out",
        tmp_path,
        "--junit",
        tmp_path / "j.xml",
    ]
    assert "locality is not shown" in cli("locality", "case1", *arguments, status=1).stderr  # it has no BOARD
    found = json.loads((tmp_path / "locality.json").read_text())
    assert not found["passed"] and "BOARD" in found["error"]
    assert ElementTree.parse(tmp_path / "j.xml").getroot().get("errors") == "1"


@pytest.mark.slow
def test_a_law_that_talks_through_a_global_fails_causality(shared_global):
    spec, _, recording = shared_global
    plan = make_plan(spec)
    assert Replay(recording, plan.agents, 120).check().problems == []
    (problem,) = Causality(recording, plan, spec.events, 120).check().problems
    assert "shares state between agents" in problem


@pytest.mark.slow
def test_a_change_that_never_arrives_proves_nothing(tmp_path):
    changes = [*with_law(tmp_path, "Deaf"), "cigs.cig3=null", "communication.links=[[cig1, cig2]]"]
    spec = load_spec("case1", changes)
    recording = recorded(spec, tmp_path).recording(list(spec.cigs), spec.ticks)
    (problem,) = Causality(recording, make_plan(spec), spec.events, 120).check().problems
    assert "no change showed in any other agent" in problem


def test_replay_notices_one_bit(shared_global):
    spec, _, recording = shared_global
    recording = copy.deepcopy(recording)
    recording.turns["cig2"][7].outbox.all["v"] *= 1 + 2**-52
    (problem,) = Replay(recording, make_plan(spec).agents, 120).check().problems
    assert "cig2 did not repeat its message at tick 7" in problem


@pytest.mark.parametrize("broker", BROKERS)
def test_an_emulator_that_ignores_a_cut_fails_traffic(broker, tmp_path, monkeypatch):
    need_broker(broker)
    (tmp_path / "sitecustomize.py").write_text(
        "from gridchorus_broker.links import Links\nLinks.apply = lambda self, event: None\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    cut = "events=[{at: 0.25, do: cut_link, link: [cig1, cig2], one_way: true}]"
    spec = load_spec("case1", [*with_law(tmp_path, "Honest"), cut])
    problems = traffic(spec, recorded(spec, tmp_path, broker).recording(list(spec.cigs), spec.ticks))
    assert problems == [
        f"at tick {tick} cig2 got a message from cig1 over a link that was not there"
        for tick in range(10, 20)
    ]


@pytest.mark.parametrize(
    ("sender", "tick", "extra", "fault"),
    [
        ("cig3", 4, {}, "over a link that was not there"),
        ("cig2", 4, {"v": 1.0}, "where it published"),
        ("cig2", 4, {"secret": 1.0}, "'secret', which its law does not declare"),
        ("cig2", 5, {}, "sooner than the link's delay allows"),
        ("cig2", 6, {}, "that it had not published"),
    ],
)
def test_traffic_holds_each_message_to_its_source(shared_global, sender, tick, extra, fault):
    spec, _, recording = shared_global
    assert traffic(spec, recording) == []
    recording = copy.deepcopy(recording)
    values = recording.turns[sender][tick].outbox.all | extra
    recording.turns["cig1"][5].inbox.messages.append(Message(sender, tick, values))
    (problem,) = traffic(spec, recording)
    assert fault in problem


@pytest.mark.parametrize("kept", [slice(1, None), slice(-1)])
def test_a_recording_with_a_gap_is_refused(shared_global, kept):
    spec, recorder, _ = shared_global
    topic = Topics(recorder.run).agent("cig2", "inbox")
    gappy = replace(recorder, payloads=recorder.payloads | {topic: recorder.payloads[topic][kept]})
    with pytest.raises(Failure, match="cig2/inbox has 19 messages where 20 are due"):
        gappy.recording(list(spec.cigs), spec.ticks)


NAMES = ("a", "b", "c", "d")
PAIR = st.permutations(NAMES).map(lambda names: names[:2])
DELAY = st.sampled_from([0, 0.4, 0.5, 1, 1.5, 2.2])
EVENT = st.one_of(
    st.fixed_dictionaries(
        {"do": st.sampled_from(["cut_link", "restore_link", "add_link"]), "link": PAIR},
        optional={"one_way": st.booleans()},
    ),
    st.fixed_dictionaries({"do": st.just("set_link"), "delay": DELAY}, optional={"link": PAIR}),
    st.fixed_dictionaries({"do": st.just("partition"), "groups": st.tuples(PAIR)}),
    st.just({"do": "heal"}),
)


@settings(deadline=None, derandomize=True)
@given(st.lists(EVENT, max_size=12), DELAY)
def test_the_graph_and_the_emulator_agree(data, delay):
    communication = Communication(period=1, delay=delay, links=(("a", "b"), ("b", "c"), ("c", "d")))
    events = [event_from_data(event | {"at": 5 * n}) for n, event in enumerate(data)]
    graph, links = (
        Graph(communication, events, 5 * len(events)),
        Links(LinksConfig(names=NAMES, communication=communication, seed=0)),
    )
    for event in events:
        links.apply(event)
        start = int(event.at)
        for name in NAMES:
            links.send(name, start, {"x": 1.0}, {})
        delivered = {
            (message.sender, name): tick - start
            for tick in range(start, start + 5)
            for name, inbox in links.collect(tick, ()).items()
            for message in inbox
        }
        assert graph.at(start) == delivered


def test_bad_input():
    with pytest.raises(InputError, match="a broker that it starts itself"):
        audit(load_spec("case1"), "mqtt://127.0.0.1:1")
    alone = ["cigs.cig2=null", "cigs.cig3=null", "cigs.cig4=null", "communication.links=[]"]
    with pytest.raises(InputError, match="fewer than two agents"):
        audit(load_spec("case1", alone), "auto")
