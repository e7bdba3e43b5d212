"""Reads, checks and writes scenarios. Bad input raises `InputError`, with place, cause and remedy."""

from gridchorus._scenario.checks.cautions import notes
from gridchorus._scenario.dump import dump_spec
from gridchorus._scenario.model import Spec
from gridchorus._scenario.resolve import check_event
from gridchorus._scenario.source import Source, load_spec, shipped

__all__ = ["Source", "Spec", "check_event", "dump_spec", "load_spec", "notes", "shipped"]
