"""Islands that something other than a CIG feeds, and agents on other devices or on none."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from gridchorus import InputError, Scenario
from gridchorus._simulation import agents
from gridchorus_agents import Law, Setpoints
from gridchorus_agents.controller import Controller
from gridchorus_plant.devices.base import METERS, SECTIONS, Circuit, Dynamics, Equation
from support import event
from toy_former import Toy, toys  # noqa: F401

QUIET = {"events": [], "expect": [], "cig_defaults.control.ramp": 0}


@dataclass(frozen=True, kw_only=True)
class Stiff(Toy):
    """A source of nominal voltage and frequency, which has no angle."""

    rated_power = None

    def circuit(self, x, grid):
        i = x.output_current
        rate = x.emf - x.v_bus - complex(self.r, self.x) * i
        return Circuit({"output_current": Equation("A", self.x / grid.omega, rate)}, [-i])

    def dynamics(self):
        return Dynamics({}, (*METERS, "peak_v"), _stiff, inputs=["emf"])

    def trips(self, grid):
        return []


def _stiff(u):
    power = u.v_bus * u.output_current.conjugate()
    u.emf, u.omega, u.v, u.p, u.q = u.nominal_voltage, u.nominal_omega, abs(u.v_bus), power.real, power.imag


class Central(Law):
    """Has no device, and integrates the frequency error that it is told."""

    @dataclass(frozen=True)
    class Settings:
        gain: float = 2.0

    fields, needs = ("shift",), ("omega",)

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.shift = 0.0

    def tell(self, now):
        return {"shift": self.shift}

    def act(self, now, inbox):
        for message in inbox:
            self.shift += self.settings.gain * self.site.period * (self.site.omega - message.values["omega"])
        return {}


class Obeying(Central):
    fields, needs = ("omega",), ("shift",)

    def tell(self, now):
        return {"omega": now.omega}

    def act(self, now, inbox):
        return inbox[-1].values if inbox else {}


def test_a_stiff_source_leaves_no_neutral_angle(toys, monkeypatch):  # noqa: F811
    monkeypatch.setitem(SECTIONS, "toys", Stiff)
    # One source, its impedance and a resistor have the single mode −(r + R) / L − jω.
    assert toys.modes().eigenvalues[0] == pytest.approx(100 * math.pi * (-8.1 / 0.3 + 1j))
    tied = Scenario("pogaku").changed(
        QUIET | {"duration": 12, "grid.toys": {"grid": {"bus": "bus2", "x": 2}}}
    )
    point, found, run = tied.steady(), tied.modes(), tied.simulate()
    assert (point.cigs["cig1"].f, point.cigs["cig1"].p) == pytest.approx((50, 0), abs=1e-6)
    assert point.formers["grid"].p == pytest.approx(run.trace["grid.p_w"][-1], rel=1e-6)
    assert (found.stable, found.neutral) == (True, 0) and "cig1.angle" in found.states
    flat = tied.changed({"start": "steady", "duration": 0.2}).simulate()
    assert flat.trace["grid.q_var"] == pytest.approx(point.formers["grid"].q, rel=1e-6)


def test_an_agent_with_no_device_closes_the_loop_and_follows_set_control(toys):  # noqa: F811
    both = {"own": {"toy": "toy", "control": {"law": Obeying}}, "centre": {"control": {"law": Central}}}
    retune = event(1, "set_control", agent="centre", settings={"gain": 60.0})
    central = toys.changed({"agents": both, "communication.links": [["own", "centre"]], "events": [retune]})
    assert central.steady(0.5).formers["toy"].f == pytest.approx(50, abs=1e-8)
    for time, gain in ((0.5, 2), (1.5, 60)):
        # The shift comes back one tick after it was set, so z² − z + gain · period = 0.
        expected = math.log(abs(np.roots([1, -1, gain * 0.02])).max()) / 0.02
        assert central.modes(time).eigenvalues[0].real == pytest.approx(expected, rel=5e-3)
    flat = central.changed({"start": "steady", "events": []}).simulate()
    assert flat.trace["toy.f_hz"] == pytest.approx(50, abs=1e-7)


class Opaque(Controller):
    """Stands for a program: it holds nominal setpoints, and has no law to look into."""

    def _start(self, first):
        pass

    _retune = _start

    def identity(self):
        raise NotImplementedError

    def _tell(self, now):
        return {}, {}

    def _act(self, now, inbox):
        return Setpoints(omega=self.config.site.omega, v=self.config.site.voltage), {}


def test_a_controller_that_is_no_python_law_gets_a_reason(monkeypatch):
    monkeypatch.setattr(agents, "controller_for", lambda config: Opaque(config, "program", ()))
    scenario = Scenario("pogaku").changed(QUIET | {"duration": 1})
    with pytest.raises(InputError, match="not a Python law"):
        scenario.steady()
    found = scenario.modes()
    assert found.stable is None and "not a Python law" in found.notes[0]


SOURCE = {"bus": "bus2", "r": 0.1, "x": 2}


def test_two_sources_keep_in_step_unless_an_event_has_turned_one():
    two = Scenario("pogaku").changed(
        QUIET | {"duration": 8, "grid.sources": {"a": SOURCE, "b": SOURCE | {"bus": "bus3"}}}
    )
    found = two.modes()
    assert (found.stable, found.neutral) == (True, 0)
    assert two.steady().formers["b"].p == pytest.approx(two.simulate().trace["b.p_w"][-1], rel=1e-6)
    with pytest.raises(InputError, match="angle between b and another source"):
        two.changed({"events": [event(1, "source_off", source="b") | {"for": 1}]}).steady()


class Shedding(Central):
    fields, needs = (), None

    def tell(self, now):
        return {}

    def act(self, now, inbox):
        self.shift += self.site.period * (self.settings.gain * (now.omega - self.site.omega) - self.shift)
        return {"served": min(max(0.9 + self.shift / 4, 0), 1)}


class Dropping(Shedding):
    def act(self, now, inbox):
        return {"served": 0.5} if now.v < 300 else {}


class Opening(Shedding):
    def act(self, now, inbox):
        return {"closed": 0}


def test_agents_on_a_load_and_on_a_line():
    def scenario(law, **device):
        return Scenario("pogaku").changed(
            QUIET | {"duration": 8, "agents.own": device | {"control": {"law": law}}}
        )

    shedding = scenario(Shedding, load="load1")
    p = shedding.simulate().trace["cig1.p_w"]
    assert shedding.steady().cigs["cig1"].p == pytest.approx(p[-1], rel=1e-4)
    assert shedding.modes().eigenvalues[0].real == pytest.approx(
        math.log((p[500] - p[400]) / (p[400] - p[300])), rel=0.01
    )
    with pytest.raises(InputError, match="depends on history"):
        scenario(Dropping, load="load1").steady()
    opening = scenario(Opening, line="line2")
    apart = opening.steady()
    assert apart.cigs["cig3"].p == pytest.approx(opening.simulate().trace["cig3.p_w"][-1], rel=1e-4)
    assert apart.cigs["cig1"].f != pytest.approx(apart.cigs["cig3"].f) and "from a run" in apart.notes[0]
    assert opening.modes().neutral == 2  # the angles of two islands
