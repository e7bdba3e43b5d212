"""The examples on the pages about scenarios run in an empty folder, as they are shown."""

import importlib.util

import pytest

from docs import block, blocks, commands
from gridchorus import Scenario
from support import ROOT, cli, need


def save(folder, page, language, name):
    (folder / name).write_text(blocks(f"docs/{page}.md", language)[0], encoding="utf-8")


@pytest.mark.parametrize(
    ("page", "files", "printed"),
    [
        ("scenarios", {"yaml": "study.yaml"}, "It ended in band"),
        ("grid", {"yaml": "village.yaml"}, "It ended in band"),
        ("links", {"yaml": "links.yaml"}, "It ended in band"),
        ("profiles", {"yaml": "metered.yaml", "text": "day.csv"}, "900 s 40 kW 1800 s 10 kW"),
        ("connected", {}, "It ended in band"),
        ("import", {}, "It ended in band"),
    ],
)
@pytest.mark.slow
def test_the_opening_example_runs(page, files, printed, tmp_path):
    need(page != "import" or importlib.util.find_spec("pandapower"), "pandapower")
    for language, name in files.items():
        save(tmp_path, page, language, name)
    for words in commands(blocks(f"docs/{page}.md", "sh")[0]):
        quick = ["--transport", "memory"] if words[0] == "run" else []
        output = cli(*words, *quick, cwd=tmp_path).stdout
    assert printed in " ".join(output.split())


def test_the_primary_control_on_the_page_is_the_shipped_example():
    shown = block("docs/grid.md", "python", "class Lead")
    assert shown == (ROOT / "examples/lead.py").read_text(encoding="utf-8")


@pytest.mark.parametrize("containing", ["battery", "diesels"])
@pytest.mark.slow
def test_the_further_devices_run_without_a_trip(containing, tmp_path):
    (tmp_path / "devices.yaml").write_text(block("docs/grid.md", "yaml", containing), encoding="utf-8")
    summary = Scenario(tmp_path / "devices.yaml").simulate().summary
    assert summary["ended_in_band"]
    assert "tripped" not in [event["do"] for event in summary["events"]]
