"""A device that only declares itself comes out right everywhere."""

# ruff: noqa: F811 (the fixture is imported)

import math
from dataclasses import dataclass

import pytest

from gridchorus import InputError, Scenario
from gridchorus._report import add_report
from gridchorus._scenario import dump_spec
from gridchorus_plant.devices.base import Nominal
from gridchorus_plant.solver.matrices import matrices_of
from support import at, event
from toy_former import Restoring, Toy, resting, toys  # noqa: F401

OVERLOAD = {"events": [event(1, "set_load", load="load", r=2)]}


def test_it_feeds_an_island_with_no_cig(toys):
    run, (omega, v, p) = toys.simulate(), resting(8)
    last = [run.trace[f"toy.{key}"][-1] for key in ("f_hz", "v_v", "p_w", "island")]
    assert last == pytest.approx([omega / math.tau, v, p, 1], rel=1e-6)
    assert run.trace["bus_min_v"][-1] == pytest.approx(v, rel=1e-6)
    metrics = run.summary["metrics"]
    assert (run.summary["unfed"], metrics["dark"]) == ([], [])
    assert run.metrics["frequency_error"][-1] == pytest.approx(50 - omega / math.tau, rel=1e-5)
    assert run.summary["peaks"]["toy"]["peak_v"] == pytest.approx(v, rel=1e-2)


def test_it_trips_and_leaves_the_island_dark(toys, simulate):
    run = simulate(toys.changed(OVERLOAD))
    *_, trip = run.summary["events"]
    assert trip == {"at": pytest.approx(1.1, abs=0.003), "do": "tripped", "toy": "toy", "reason": "overload"}
    assert (at(run, "toy.island", 1.08), at(run, "toy.island", 1.14), at(run, "toy.p_w", 2)) == (1, 0, 0)
    assert [(span["from_s"], span["loads"]) for span in run.summary["unfed"]] == [(trip["at"], ["load"])]
    assert run.summary["metrics"]["dark"] == [{"from_s": pytest.approx(1.12), "to_s": None}]
    add_report(run.folder, run.status)
    assert "toy tripped on overload" in (run.folder / "report.html").read_text(encoding="utf-8")


def test_an_agent_commands_it(toys):
    restored = toys.changed({"duration": 8, "agents.own": {"toy": "toy", "control": {"law": Restoring}}})
    assert restored.simulate().trace["toy.f_hz"][-1] == pytest.approx(50, abs=1e-6)
    assert restored.steady().formers["toy"].f == pytest.approx(50, abs=1e-8)
    # One tick takes the error e to (1 − gain · period) e.
    slowest = max(restored.modes().eigenvalues.real)
    assert slowest == pytest.approx(math.log(1 - 2 * 0.02) / 0.02, rel=1e-3)


def test_steady_and_modes_take_it(toys):
    omega, v, p = resting(8)
    point = toys.steady()
    toy = point.formers["toy"]
    assert (toy.f, toy.v, toy.p, point.buses["a"]) == pytest.approx((omega / math.tau, v, p, v))
    modes = toys.modes()
    assert modes.stable and max(modes.eigenvalues.real) == pytest.approx(-20, rel=1e-3)  # its power filter
    flat = toys.changed({"start": "steady"}).simulate()
    assert flat.trace["toy.p_w"] == pytest.approx(p, rel=1e-6)


def test_it_is_written_out_as_it_was_read(toys, tmp_path):
    scenario = toys.changed({"grid.toys.toy.droop": 1e-4})
    (tmp_path / "s.yaml").write_text(dump_spec(scenario._spec))
    assert Scenario(tmp_path / "s.yaml")._spec.grid.devices()["toys"] == {"toy": Toy(bus="a", droop=1e-4)}
    with pytest.raises(InputError, match="nothing else forms the grid"):
        toys.changed({"grid.toys": None})


def test_a_mistyped_name_in_a_circuit_is_an_error():
    @dataclass(frozen=True, kw_only=True)
    class Mistyped(Toy):
        def circuit(self, x, grid):
            return super().circuit(x, grid)._replace(currents=[-x.output_curent])

    with pytest.raises(
        ValueError, match=r"Mistyped.circuit .* 'output_curent'; did you mean 'output_current'"
    ):
        matrices_of(Mistyped(bus="a"), Nominal(frequency=50, voltage=400))
