"""`check`, `scenarios` and `schema`, and the reference that describes the format."""

import json
import re
import subprocess
import sys
from dataclasses import make_dataclass, replace

import pytest
from click.testing import CliRunner
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

from gridchorus._cli import cli
from gridchorus._errors import InputError
from gridchorus._scenario import Spec, dump_spec, limits, load_spec, shipped
from gridchorus._scenario.metrics import METRICS
from gridchorus._scenario.portable import with_local_files
from gridchorus._scenario.schema import _record
from gridchorus._scenario.shapes import Shape, keys_within
from gridchorus_agents.registry import SHIPPED, find_law
from gridchorus_plant.events import EVENT_TYPES
from support import ROOT

DOCS = ROOT / "docs"
REFERENCE = "".join(
    (DOCS / f"{page}.md").read_text(encoding="utf-8")
    for page in ("scenarios", "grid", "links", "profiles", "laws", "results", "searches")
)
SCHEMA = json.loads((DOCS / "scenario.schema.json").read_text())


def run(*arguments):
    return CliRunner().invoke(cli, arguments, catch_exceptions=False).output


def fits_schema(text):
    return Draft7Validator(SCHEMA).is_valid(YAML(typ="safe", pure=True).load(text))


def test_check_gives_an_account():
    output = run("check", "case4", "--set", "duration=5", "--set", "communication.loss=20 %")
    for part in ("200 ticks", "4 pfqv", "loss 20 %", "Note: 2 events come after"):
        assert part in output


def test_check_exits_2_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "gridchorus", "check", "case1", "--set", "sed=1"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 2
    assert "did you mean 'seed'?" in result.stderr
    assert not re.search(r"\| +(numpy|rich|pydantic|paho)$", result.stderr, re.MULTILINE)


def test_scenarios_lists_each_with_a_description():
    output = run("scenarios")
    assert all(re.search(rf"^{name} +\S", output, re.MULTILINE) for name in shipped())


@pytest.mark.parametrize("name", shipped())
@pytest.mark.slow
def test_a_copy_is_the_file_as_written_and_fits_the_schema(name, tmp_path):
    copy, spec = tmp_path / "mine.yaml", load_spec(name)
    run("scenarios", name, str(copy))
    assert copy.read_bytes() == shipped()[name].read_bytes()
    assert str(ROOT) not in copy.read_text()
    (ours, our_files), (theirs, their_files) = map(with_local_files, (spec, load_spec(copy)))
    assert our_files == their_files
    # A law's settings are of another class when its file is another.
    same = dump_spec if our_files else lambda spec: spec
    assert same(replace(theirs, name=name)) == same(ours)
    assert fits_schema(shipped()[name].read_text()) and fits_schema(dump_spec(spec))


def test_a_copy_overwrites_only_when_forced(tmp_path):
    (tmp_path / "case1.yaml").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        run("scenarios", "case1", str(tmp_path))
    assert (tmp_path / "case1.yaml").read_text() == "mine"
    run("scenarios", "case1", str(tmp_path), "--force")
    assert (tmp_path / "case1.yaml").read_text() == shipped()["case1"].read_text()


def test_a_copy_says_which_scenario_it_extends(tmp_path):
    assert "extends the shipped case1" in run("scenarios", "case2", str(tmp_path))
    (tmp_path / "case1.yaml").write_text(shipped()["case1"].read_text().replace("seed: 1", "seed: 2"))
    assert "differs from the shipped one" in run("scenarios", "case3", str(tmp_path))


def test_a_copy_brings_its_law_and_table_and_spares_edited_ones(tmp_path):
    law, table = tmp_path / "triggered.py", tmp_path / "radio.csv"
    assert run("scenarios", "radio", str(tmp_path)).count("Wrote") == 3
    assert load_spec(tmp_path / "radio.yaml").cigs["cig1"].control.law == f"{law}:Triggered"
    assert run("scenarios", "radio", str(tmp_path / "second.yaml")).count("Wrote") == 1
    for edited in (law, table):
        edited.write_text("mine")
        with pytest.raises(InputError, match=f"{edited.name} exists.*--force"):
            run("scenarios", "radio", str(tmp_path / f"{edited.stem}2.yaml"))
        assert edited.read_text() == "mine" and not (tmp_path / f"{edited.stem}2.yaml").exists()
        run("scenarios", "radio", str(tmp_path), "--force")
        assert edited.read_bytes() == (ROOT / "scenarios" / edited.name).read_bytes()
    with pytest.raises(InputError, match="another name"):
        run("scenarios", "radio", str(law), "--force")


def test_the_schema_keeps_apart_two_laws_classes_of_one_name():
    definitions = {}
    for law in ("one", "two"):
        gains = make_dataclass("Gains", [(law, bool, False)])
        gains.__module__ = f"gridchorus_agents.{law}"
        _record(gains, definitions)
    assert [list(one["properties"]) for one in definitions.values()] == [["one"], ["two"]]


def test_the_published_schema_is_current():
    Draft7Validator.check_schema(SCHEMA)
    assert json.loads(run("schema")) == SCHEMA, "run: gridchorus schema > docs/scenario.schema.json"


@pytest.mark.parametrize(
    ("text", "valid"),
    [
        ("Duration: 2 min\ncommunication: {loss: 30 %}\ncigs: {a: {bus: 1}, b: null}", True),
        ("cig_defaults: {control: {law: mine.py:Mine, Kp: 1}}", True),
        ("events: [{at: 1, do: Heal}]", True),
        ("duraton: 5", False),
        ("communication: {loss: 30}", False),
        ("duration: 1,5", False),
        ("cig_defaults: {control: {law: paper, p_droop: 1}}", False),
        ("events: [{at: 1, do: heal, cig: cig1}]", False),
    ],
)
def test_the_schema_judges_files_as_written(text, valid):
    assert fits_schema(text) == valid


def test_the_reference_has_every_key_and_the_main_limits():
    kinds = [Spec, *(find_law(law).Settings for law in SHIPPED)]
    keys = set().union(*(keys_within(Shape(kind)) for kind in kinds), EVENT_TYPES, METRICS) - {
        "settings",
        "parameters",
        "source",
    }
    pages = REFERENCE + (DOCS / "programs.md").read_text(encoding="utf-8")
    assert keys - set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", pages)))) == set()
    for limit in (f"{limits.CIGS:,} CIGs", f"{limits.TICKS:,} ticks", f"{limits.FILE_BYTES // 10**6} MB"):
        assert limit in REFERENCE


@pytest.mark.parametrize("example", re.findall(r"```yaml\n(.*?)```", REFERENCE, re.DOTALL), ids=lambda _: "")
def test_the_references_examples_load(example, tmp_path):
    (tmp_path / "example.yaml").write_text(example, encoding="utf-8")
    (tmp_path / "day.csv").write_text(re.search(r"`day.csv`:\s+```text\n(.*?)```", REFERENCE, re.DOTALL)[1])
    assert load_spec(tmp_path / "example.yaml").cigs
    assert fits_schema(example)
