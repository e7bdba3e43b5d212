"""The guides' examples run as they stand. Searches, sweeps, Python and learning are run with their code."""

import pytest

from docs import block, blocks, commands
from gridchorus._scenario.metrics import METRICS
from support import ROOT, cli


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "examples", "written"),
    [
        ("results", ["run"], ["first/report.html", "first/trace.csv", "first/summary.json"]),
        ("reports", ["report", "compare"], ["partition.svg", "compare.html", "both.pdf", "both.tex"]),
        ("protocol", ["deploy"], ["site/agent-cig1/seat.json"]),
        ("deployment", ["compose", "deploy"], ["stack/compose.yaml", "site/broker/mosquitto.conf"]),
    ],
)
def test_the_examples_write_what_the_page_says(page, examples, written, tmp_path):
    for example in examples:
        for words in commands(block(f"docs/{page}.md", "sh", f"gridchorus {example} ")):
            cli(*words, *["--transport", "memory"] * (words[0] == "run"), cwd=tmp_path)
    assert [name for name in written if not (tmp_path / name).exists()] == []


@pytest.mark.slow
def test_locality_prints_what_the_page_shows(tmp_path):
    (words,) = commands(block("docs/locality.md", "sh", "gridchorus locality"))
    printed = " ".join(cli(*words, "--set", "duration=7", cwd=tmp_path).stdout.split())
    (shown,) = blocks("docs/locality.md", "text")
    assert [line for line in shown.splitlines() if " ".join(line.split()) not in printed] == []
    assert (tmp_path / "locality/locality.html").exists()


def test_every_metric_is_defined():
    page = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    assert [name for name in METRICS if f"`{name}`" not in page] == []
