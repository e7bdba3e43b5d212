"""A law that would fight the main grid gets a note."""

import pytest

from gridchorus import Scenario
from gridchorus._scenario import notes

TIED = {
    "grid.sources.utility": {"bus": "mv", "r": 0.005, "x": 0.02},
    "grid.lines.pcc": {"from": "mv", "to": "bus1", "r": 0.01, "x": 0.03},
}


@pytest.mark.parametrize(
    ("law", "closed", "warned"), [("dapi", True, True), ("dapi", False, False), ("droop", True, False)]
)
def test_a_law_that_restores_the_frequency_beside_a_source(law, closed, warned):
    changes = TIED | {"cig_defaults.control.law": law, "grid.lines.pcc.closed": closed}
    kinds = [note.kind for note in notes(Scenario("case1").changed(changes)._spec)]
    assert ("wind-up" in kinds) == warned
