"""The manual's examples run, and its links lead somewhere. Pages with tests of their own are run there."""

import re

import pytest

from docs import block, blocks, commands
from gridchorus import Scenario
from gridchorus._cli import cli as group
from support import ROOT, cli

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
WITHOUT_EXAMPLE = ("glossary.md",)
GUIDES = [page for page in ROOT.glob("docs/*.md") if page.name not in WITHOUT_EXAMPLE]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_a_page_opens_with_its_purpose_and_an_example(page):
    opening = page.read_text(encoding="utf-8").partition("\n## ")[0]
    before, fence, _ = opening.partition("\n```")
    assert fence, "there is no fenced example before the first heading"
    _title, *paragraphs = before.strip().split("\n\n")
    assert paragraphs and re.match(r"[\w`\[]", paragraphs[0]), "no prose follows the title"


def test_the_readme_leads_to_every_page_and_the_manual_to_every_command():
    readme, manual = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/commands.md"))
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []
    assert set(re.findall(r"^\| `([a-z]+)[ `]", manual, re.MULTILINE)) == set(group.list_commands(None))


@pytest.mark.slow
def test_the_tutorial_runs_as_it_stands_and_prints_what_it_shows(tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    ran, printed = [], ""
    for prose, language, body in re.findall(r"(.*?)^```(\w+)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE):
        if language == "sh":
            status = int("exits with status 1" in body)
            printed = "".join(cli(*step, cwd=tmp_path, status=status).stdout for step in commands(body))
            ran += [step[0] for step in commands(body)]
        elif language != "text":
            (tmp_path / re.search(r"Save this as `(.+)`:\s+$", prose)[1]).write_text(body, encoding="utf-8")
        elif not body.startswith("dΩ/dt"):
            for line in body.splitlines():
                assert " ".join(line.split()) in " ".join(printed.split())
    assert set(ran) == {"run", "compare", "test", "locality", "benchmark"}
    assert 'tests="1" failures="0"' in (tmp_path / "results.xml").read_text()
    assert [path for path in re.findall(r"`(runs/\S+)`", text) if not (tmp_path / path).exists()] == []


@pytest.mark.slow
def test_the_readmes_fault_test(tmp_path):
    (step,) = commands(block("README.md", "sh", "junit"))
    cli(*step, cwd=tmp_path)
    assert 'tests="2" failures="0"' in (tmp_path / "results.xml").read_text()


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
