"""The opening examples of the pages on the laws, the model and its validation run as they stand."""

import pytest

from docs import blocks, commands
from support import cli


def opening_command(page):
    (command,) = commands(blocks(f"docs/{page}.md", "sh")[0])
    return command


@pytest.mark.parametrize("page", ["laws", "model"])
@pytest.mark.slow
def test_the_opening_run_completes(page, tmp_path):
    assert "Completed" in cli(*opening_command(page), "--transport", "memory", cwd=tmp_path).stdout


@pytest.mark.slow
def test_the_limit_of_stability_is_where_the_validation_page_says(tmp_path):
    printed = cli(*opening_command("validation"), cwd=tmp_path).stdout
    assert "2.109" in printed and "2.125" in printed
