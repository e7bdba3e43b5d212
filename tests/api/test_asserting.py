"""`assert_passed`, `links`, and the manual's page on testing a controller."""

import csv

import numpy as np
import pytest

from docs import block, commands
from gridchorus import InputError, Run, Scenario
from support import cli


def short(**changes):
    return Scenario("case1").changed({"duration": 6, "events": [], **changes})


@pytest.fixture
def manual():
    names = {}
    exec(block("docs/testing.md", "python", "FAULTS"), names)
    return names


@pytest.mark.slow
def test_the_manuals_pytest_file_passes_and_can_fail(manual):
    for name in manual["FAULTS"]:
        manual["test_it_rides_through"](name)
    links = manual["run_with"](manual["FAULTS"]["a cut link"]).links
    assert set(links["from"][links["blocked"] > 0]) == {"cig1", "cig2"}
    manual["CONTROL"]["law"] = "paper"
    with pytest.raises(AssertionError, match="missed by"):
        manual["test_it_rides_through"]("slow links")


def test_the_manuals_baseline(tmp_path):
    first, second = commands(block("docs/testing.md", "sh", "--baseline"))
    cli(*first, cwd=tmp_path)
    assert "same" in cli(*second, cwd=tmp_path).stdout


def test_each_miss_is_named_with_its_size():
    bounds = [{"min": 500}, {"max": 450}, {"max": 300}]
    run = short(expect=[{"metric": "mean_voltage", "from": 5.5, **bound} for bound in bounds]).simulate()
    volts = run.metrics["mean_voltage"][run.trace["time_s"] >= 5.5]
    with pytest.raises(AssertionError) as failure:
        run.assert_passed()
    _, low, high = str(failure.value).splitlines()
    assert low.endswith(f"missed by {500 - volts.min():.3g} V")
    assert high.endswith(f"missed by {volts.max() - 300:.3g} V")


def test_a_run_with_no_expectations_must_complete_in_band():
    short().simulate().assert_passed()
    with pytest.raises(AssertionError, match="ended out of band"):
        short(duration=1).simulate().assert_passed()
    with pytest.raises(AssertionError, match="diverged"):
        short(**{"cigs.cig2.control.frequency.coupling": 400}).simulate().assert_passed()
    with short(expect=[{"metric": "loading", "to": 0.025, "max": "900 %"}]).start() as sim:
        for _ in range(4):
            sim.step()
        with pytest.raises(AssertionError, match="interrupted"):
            sim.result().assert_passed()


def test_links_are_the_columns_of_the_file(tmp_path):
    scenario = short(duration=2, events=[{"at": 1, "do": "set_link", "loss": 1}])
    links = scenario.run(tmp_path).links
    with (tmp_path / "links.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(links) == list(rows[0]) and list(links["to"]) == [row["to"] for row in rows]
    assert (links["sent"].sum(), links["dropped"].sum()) == (8 * 80, 8 * 40)
    assert np.isnan(links["mean_delay_s"][-1])
    np.testing.assert_equal(scenario.simulate().links, links)
    with (tmp_path / "links.csv").open("a") as file:
        file.write("2.0,a,b,1,many,0,0,0,0,0,,\n")
    with pytest.raises(InputError, match="damaged in `sent`"):
        _ = Run(tmp_path).links
