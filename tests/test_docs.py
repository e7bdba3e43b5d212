"""The manual's examples run, and its links lead somewhere. Pages with tests of their own are run there."""

import re

import pytest

from docs import block, blocks, commands
from gridchorus import Scenario
from gridchorus._cli import cli as group
from support import ROOT, cli

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_readme_leads_to_every_page_and_the_manual_to_every_command():
    readme, manual = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/commands.md"))
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []
    assert set(re.findall(r"^\| `([a-z]+)[ `]", manual, re.MULTILINE)) == set(group.list_commands(None))


def test_the_first_fault_experiment(tmp_path):
    (tmp_path / "first.yaml").write_text(block("docs/faults.md", "yaml", "extends"))
    steps = [line for text in blocks("docs/faults.md", "sh") for line in commands(text)]
    assert [step[0] for step in steps] == ["run", "run", "compare"]
    quick = ["--transport", "memory"]
    assert "missed by" in cli(*steps[0], *quick, cwd=tmp_path, status=1).stdout
    assert "MISSED" not in cli(*steps[1], *quick, cwd=tmp_path).stdout
    cli(*steps[2], cwd=tmp_path)
    assert (tmp_path / "compare.html").exists()


def test_the_test_command(tmp_path):
    (step,) = commands(block("docs/commands.md", "sh", "junit"))
    cli(*step, cwd=tmp_path)
    assert 'failures="0"' in (tmp_path / "results.xml").read_text()


def test_the_example_limits_ride_through_case_1(simulate, tmp_path):
    (tmp_path / "limits.yaml").write_text(block("docs/model.md", "yaml", "limits"))
    run = simulate(Scenario(tmp_path / "limits.yaml"))
    assert [event["do"] for event in run.summary["events"]] == ["set_load"] * 2
