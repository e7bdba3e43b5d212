"""A result as a sequence of sentences and tables, for the terminal or a notebook."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

import click

from gridchorus._analysis.results import html_table
from gridchorus._report.console import print_table


class TableBlock(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1
    """This many columns are text, and the rest are figures."""


Block = str | TableBlock


def print_blocks(blocks: Iterable[Block]) -> None:
    for block in blocks:
        if isinstance(block, str):
            click.echo(block)
        else:
            print_table(*block)


def blocks_html(blocks: Iterable[Block], png: bytes = b"") -> str:
    """Returns the blocks as HTML, with the picture `png` below them."""
    parts = [
        f'<p style="white-space:pre-line">{escape(block.strip())}</p>'
        if isinstance(block, str)
        else html_table(([*block.header], [[*row] for row in block.rows]))
        for block in blocks
    ]
    picture = (
        f'<img alt="The plot of the study" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    )
    return "".join(parts) + picture * bool(png)
