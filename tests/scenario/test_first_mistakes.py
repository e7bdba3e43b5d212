"""The mistakes that a newcomer makes first: each gets one message, which leads to the right key."""

import pytest

from gridchorus import InputError
from gridchorus._scenario import load_spec, notes
from gridchorus._scenario.outline import outline

BATTERY = "cigs.cig1.battery.capacity=5 kWh"
SOC = "unknown column 'cig1.soc'; the columns of cig1 are f_hz, v_v, p_w, q_var, island, charge, alive"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([BATTERY, "expect=[{column: cig1.soc, min: 20 %}]"], SOC),
        ([BATTERY, "expect=[{column: cig1.soc, min: 0.2}]"], SOC),
        ([BATTERY, "measures.m={column: cig1.soc, as: settling_time, within: 2 %}"], SOC),
        ([BATTERY, "measures.m={column: cig1.soc, as: mean}", "expect=[{measure: m, min: 20 %}]"], SOC),
        (["expect=[{column: line1.p_w, min: 2 kW}]"], "did you mean 'line:line1.p_w'?"),
        (["expect=[{column: roof.p_w, min: 2 kW}]"], "a column begins with one of cig1, cig2"),
        (["expect=[{column: cig1.alive, min: 2 kW}]"], "this takes a bare number"),
        (["cig_defaults.filter=null"], "`gridchorus scenarios case1` copies out 45 kVA, 400 V inverters"),
        (["delay=0.1"], "did you mean 'communication.delay'?"),
        (["rating=1e4"], "did you mean 'cig_defaults.rating'?"),
        (["cigs.cig1.capacity=1e6"], "did you mean 'battery.capacity'?"),
        (["grid.loads.No. 6={bus: bus1, p: 1 kW}"], """as in 'grid.loads."No. 6"=...'"""),
        (["grid.loads.No. 6.p=1 kW"], """as in 'grid.loads."No. 6"=...'"""),
    ],
)
def test_a_mistake_gets_one_message(changes, message):
    with pytest.raises(InputError) as refusal:
        load_spec("case1", changes)
    assert message in str(refusal.value) and "\n" not in str(refusal.value)


def test_a_period_that_was_meant_in_milliseconds_gets_a_note():
    changes = ["cig_defaults.control.law=droop", "communication.period=25", "duration=25", "events=[]"]
    spec = load_spec("case1", changes)
    assert notes(spec) == ["a period of 25 s leaves the run only 1 tick; a bare number is in seconds"]
    assert "1 tick of" in outline(spec)


def test_the_outline_lists_generators_beside_sources():
    spec = load_spec("islanding", ["grid.generators.pv={bus: bus1, rating: 9 kVA, p: 5 kW}"])
    assert "generators 1, delivering 5.0 kW" in outline(spec) and "sources    utility" in outline(spec)
