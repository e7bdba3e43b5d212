"""docs/protocol.md is true, and enough to write an agent from."""

import json
import re
import sys

import msgspec
import pytest

from deployed import ODD_NAMES, Machines, assert_same_as_memory, ends, free_port, odd_scenario
from gridchorus._deploy.names import agent_names
from gridchorus_broker.accounts import make_accounts
from gridchorus_wire import messages
from support import ROOT, cli

PAGE = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")


def test_the_page_lists_every_key_of_every_message_in_order():
    documented = {
        title: re.findall(r"^\| `(\w+)` \|", body, re.MULTILINE)
        for title, body in re.findall(r"^### (\w+)\n(.*?)(?=^#|\Z)", PAGE, re.MULTILINE | re.DOTALL)
    }
    actual = {
        name: list(kind.__struct_fields__[2 * issubclass(kind, messages.Envelope) :])
        for name, kind in vars(messages).items()
        if isinstance(kind, type) and issubclass(kind, msgspec.Struct) and name not in ("Struct", "Envelope")
    }
    assert documented == actual
    assert f"at most {messages.AGENT_LIMIT} bytes" in PAGE


def test_the_table_of_topics_is_the_acl():
    documented = set()
    for topic, writer, readers in re.findall(r"^\| `(\w+/\S+)` \| \w+ \| (\w+) \| ([\w, ]+) \|", PAGE, re.M):
        documented |= {(writer, "write", topic), *((user, "read", topic) for user in readers.split(", "))}
    actual = {
        (user.removesuffix("-x"), right, re.sub("/[x+]/", "/<name>/", topic.removeprefix("gridchorus/id/")))
        for user, account in make_accounts("id", ["x"]).items()
        for right in ("read", "write")
        for topic in getattr(account, right)
    }
    assert documented == actual


@pytest.mark.slow
def test_an_agent_that_imports_nothing_of_ours_gives_the_same_trace(tmp_path):
    foreign = ROOT / "tests" / "foreign_agent.py"
    assert not re.search(r"^\s*(from|import) gridchorus", foreign.read_text(encoding="utf-8"), re.MULTILINE)
    scenario, out, port = odd_scenario(tmp_path), tmp_path / "out", free_port()
    cli("deploy", scenario, "--broker", f"mqtt://127.0.0.1:{port}", "--out", out)
    # The one that is killed and started is foreign, and has one of ours for a neighbour.
    killed, ours, other = agent_names(ODD_NAMES).values()
    with Machines() as machines:
        machines.broker(out / "broker", port)
        plant = machines.join(out / "plant", "--out", tmp_path / "run")
        others = [
            machines.start(sys.executable, foreign, out / name / "seat.json") for name in (killed, other)
        ]
        others += [machines.join(out / name) for name in (ours, "links")]
        for process in (plant, *others):
            ends(process)
    assert_same_as_memory(tmp_path / "run", scenario, tmp_path)
    ran = json.loads((tmp_path / "run" / "summary.json").read_text())["controllers"]
    assert [ran[name]["kind"] for name in ODD_NAMES] == ["foreign", "law", "foreign"]


def test_a_foreign_agents_slips_are_told(tmp_path):
    """It mistypes a setpoint, a record and a key of its outbox, and knows nothing of `set_control`."""
    code = (ROOT / "tests" / "foreign_agent.py").read_text(encoding="utf-8")
    slips = {'"v": self': '"V": self', 'records={"omega_set"': 'records={"omega"', "all=": "eahc={}, all="}
    for right, wrong in slips.items():
        code = code.replace(right, wrong)
    (tmp_path / "slips.py").write_text(code, encoding="utf-8")
    scenario, out, port, name = odd_scenario(tmp_path), tmp_path / "out", free_port(), ODD_NAMES[0]
    retune = json.dumps([{"at": 0.6, "do": "set_control", "agent": name, "settings": {"gain": 1}}])
    cli("deploy", scenario, "--set", f"events={retune}", "--broker", f"mqtt://127.0.0.1:{port}", "--out", out)
    with Machines() as machines:
        machines.broker(out / "broker", port)
        plant = machines.join(out / "plant", "--out", tmp_path / "run")
        machines.join(out / "links")
        for folder in agent_names(ODD_NAMES).values():
            machines.start(sys.executable, tmp_path / "slips.py", out / folder / "seat.json")
        ends(plant, status=1)
    summary = json.loads((tmp_path / "run" / "summary.json").read_bytes())
    assert f"agent {name} does not follow set_control" in summary["message"]
    for message, key in (("reply", "setpoints.V"), ("reply", "records.omega"), ("outbox", "eahc")):
        assert (
            f"the {message} of agent {name} has the unknown key '{key}', which is ignored" in summary["notes"]
        )
