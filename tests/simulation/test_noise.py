"""Sensor noise and the sinusoidal lie."""

import math
from random import Random

import numpy as np
import pytest
from scipy import stats

from gridchorus import InputError, Scenario
from gridchorus._studies.stress.faults import Space
from grids import case
from support import event

STEADY = {"duration": 2, "events": [], "start": "steady"}
NOISE = {"cig_defaults.noise": {"v": "0.2 %", "p": "100 W"}}


def sensed(scenario, agent, reading):
    """Returns what the agent measured less the truth, at each tick."""
    errors = []
    with scenario.start() as sim:
        while not sim.done:
            true = sim.measurements[agent]
            sim.step()
            errors.append(getattr(sim._run.simulation.measured[agent], reading) - getattr(true, reading))
    return np.array(errors)


@pytest.mark.slow
def test_noise_is_normal_independent_and_seeded():
    scenario = case(**STEADY | {"duration": 15}, **NOISE)
    v, other, p = (sensed(scenario, *where) for where in (("cig1", "v"), ("cig2", "v"), ("cig1", "p")))
    assert stats.kstest(v, "norm", (0, 0.8)).pvalue > 0.01 < stats.kstest(p, "norm", (0, 100)).pvalue
    assert abs(np.corrcoef([v[1:], v[:-1], other[1:], p[1:]]) - np.eye(4)).max() < 0.15
    assert not sensed(scenario.changed({"duration": 1}), "cig1", "q").any()
    assert sensed(scenario.changed({"duration": 1, "seed": 7}), "cig1", "v") != pytest.approx(v[:40])


@pytest.mark.slow
def test_noise_has_the_same_bits_over_mqtt_and_from_its_folder(tmp_path):
    scenario = case(**STEADY | {"duration": 0.5}, **NOISE)
    run = scenario.run(tmp_path / "run", transport="mqtt")
    assert np.ptp(run.trace["cig1.v_estimate"]) > 0.5
    for other in (scenario, Scenario(tmp_path / "run" / "scenario.yaml")):
        np.testing.assert_equal(other.simulate().trace, run.trace)


@pytest.mark.slow
def test_the_analysis_leaves_noise_out_and_says_so():
    plain, noisy = case(**STEADY), case(**STEADY, **NOISE)
    assert noisy.steady().buses == plain.steady().buses
    assert noisy.modes().stable
    for found in (noisy.steady(), noisy.modes()):
        assert any("sensor noise is left out" in note for note in found.notes)


def test_an_agent_on_a_line_has_noise_in_its_own_units():
    scenario = case("islanding", duration=0.2, events=[], measures=None)
    name = next(iter(scenario._spec.agents))
    noisy = scenario.changed({f"agents.{name}.noise": {"angle": "1 deg", "omega": "10 mHz", "v_to": "1 %"}})
    wanted = {"angle": math.pi / 180, "omega": math.tau / 100, "v_to": scenario._spec.grid.voltage / 100}
    assert noisy._spec.agents[name].noise == pytest.approx(wanted)
    assert sensed(noisy, name, "omega").all()


@pytest.mark.parametrize(
    ("noise", "said"), [({"volts": 1}, "unknown reading"), ({"v": "1 kW"}, "unit"), ({"p": -1}, "negative")]
)
def test_mistakes_in_noise(noise, said):
    with pytest.raises(InputError, match=f"noise.*{said}"):
        case(cig_defaults__noise=noise)


def test_a_sinusoidal_lie():
    lie = event(0.5, "tamper", sensor="cig1", field="v", sine=3, frequency="2 Hz")
    time = np.arange(80) * 0.025 - 0.5
    wanted = np.where(time >= 0, 3 * np.sin(4 * np.pi * time), 0)
    assert sensed(case(**STEADY | {"events": [lie]}), "cig1", "v") == pytest.approx(wanted, abs=1e-9)
    for change, said in (({"frequency": 20}, "below 20 Hz"), ({"frequency": None}, "needs both")):
        with pytest.raises(InputError, match=said):
            case(events=[lie | change])


def test_stress_draws_sinusoids_that_pass_the_checks():
    scenario = case(events=[], stress={"from": 5, "to": 9, "faults": ["sine_tamper"]})
    spec, rng = scenario._spec, Random(0)
    space = Space(spec, spec.stress, dict.fromkeys(spec.fields_of("cig1"), 1.0))
    for event_ in (one for n in range(40) for one in space.events(space.draw(rng, n))):
        assert event_.sine and not list(event_.check(spec.initial_state()))
