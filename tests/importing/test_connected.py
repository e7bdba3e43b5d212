"""Operating points on the main grid, against pandapower's power flow."""

import cmath
import copy
import math
import random

import numpy as np
import pytest
from pandapower_flow import import_json

from gridchorus import InputError, Scenario
from grids import random_grid
from support import cli


def connected(seed):
    """A random grid under droop, with a source that is off nominal in voltage and frequency."""
    data, rng = random_grid(seed, "pfqv"), random.Random(seed)
    grid, base = data["grid"], data["grid"]["voltage"] ** 2 / data["cigs"]["cig0"]["rating"]
    source = {"bus": "bus0", "r": rng.uniform(0.005, 0.03) * base, "x": rng.uniform(0.02, 0.08) * base}
    source |= {"voltage": grid["voltage"] * rng.uniform(0.98, 1.03)}
    grid["sources"] = {"main": source | {"frequency": grid["frequency"] + rng.uniform(-0.1, 0.1)}}
    for cig in data["cigs"].values():
        del cig["control"]["frequency"], cig["control"]["voltage"]
        cig["control"]["law"] = "droop"
        cig["virtual_impedance"] = {"r": 0.03 * base, "x": 0.06 * base}
    return data | {"duration": 6}


def power_flow(pp, data):
    """Returns the bus voltages. Each CIG's voltage and angle are iterated until it is on its droop lines."""
    grid, source = data["grid"], data["grid"]["sources"]["main"]
    volts, faster = grid["voltage"], source["frequency"] / grid["frequency"]
    net, omega = pp.create_empty_network(sn_mva=0.1), math.tau * source["frequency"]
    names = sorted({line[end] for line in grid["lines"].values() for end in ("from", "to")})
    bus = {name: pp.create_bus(net, volts / 1e3) for name in [*names, "main", *data["cigs"]]}

    def branch(a, b, z):
        pp.create_line_from_parameters(net, bus[a], bus[b], 1, z.real, z.imag, 0, 1)

    for line in grid["lines"].values():
        branch(line["from"], line["to"], complex(line["r"], line["x"] * faster))
    for load in grid["loads"].values():
        z = volts**2 / complex(load["p"], -load["q"])
        drawn = volts**2 / complex(z.real, -z.imag * faster) / 1e6
        pp.create_shunt(net, bus[load["bus"]], drawn.imag, drawn.real)
    branch("main", source["bus"], complex(source["r"], source["x"] * faster))
    pp.create_ext_grid(net, bus["main"], source["voltage"] / volts)
    cigs = list(data["cigs"].items())
    for name, cig in cigs:
        branch(name, cig["bus"], complex(cig["connector"]["r"], cig["connector"]["l"] * omega))
        p = math.tau * (grid["frequency"] - source["frequency"]) / cig["control"]["p_droop"]
        pp.create_sgen(net, bus[name], p / 1e6)

    def off_droop(q):
        net.sgen["q_mvar"] = q
        pp.runpp(net, numba=False, tolerance_mva=1e-10, init="flat")
        for (name, cig), power in zip(cigs, 1e6 * (net.sgen.p_mw - 1j * q), strict=True):
            v = volts * net.res_bus.vm_pu[bus[name]]
            behind = v + complex(*cig["virtual_impedance"].values()) * power / v
            yield cmath.polar(behind)[0] - volts - cig["control"]["q_droop"] * power.imag

    q, step = np.zeros(len(cigs)), cigs[0][1]["rating"] * 1e-9
    error = np.array([*off_droop(q)])
    slopes = np.array([(np.array([*off_droop(step * row)]) - error) / step for row in np.eye(len(q))]).T
    for _ in range(30):
        if abs(error).max() < 1e-8 * volts:
            return {name: volts * net.res_bus.vm_pu[bus[name]] for name in names}
        q = q - np.linalg.solve(slopes, error)
        error = np.array([*off_droop(q)])
    raise AssertionError("the reference has not converged")


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(n, marks=pytest.mark.soak) for n in range(2, 12))])
def test_a_random_connected_grid_rests_where_pandapower_puts_it(pp, seed, simulate):
    theirs, scenario = power_flow(pp, connected(seed)), Scenario(connected(seed))
    steady = scenario.steady().buses
    run = np.genfromtxt(simulate(scenario).folder / "buses.csv", delimiter=",", names=True, deletechars="")
    errors = [abs(v / theirs[bus] - 1) for bus in theirs for v in (steady[bus], run[f"bus:{bus}.v_v"][-1])]
    print(f"largest difference in voltage: {max(errors):.2g}")
    assert max(errors) < 5e-4


def test_import_keeps_the_external_grid(pp, tmp_path):
    net = pp.networks.create_cigre_network_lv()
    imported = import_json(pp, net, tmp_path, [16, 19], connected=True)
    (tmp_path / "connected.yaml").write_text(imported.text())
    scenario = Scenario(tmp_path / "connected.yaml")
    point, (source,) = scenario.steady(), imported.spec.grid.devices()["sources"].values()
    assert math.hypot(source.r, source.x) == pytest.approx(400**2 / 100e6)
    net = copy.deepcopy(net)
    for bus, cig, own in zip([16, 19], point.cigs.values(), imported.spec.cigs.values(), strict=True):
        z = complex(own.connector.r, own.connector.l * 100 * math.pi)
        power = complex(cig.p, cig.q) - z * (cig.p**2 + cig.q**2) / cig.v**2
        pp.create_sgen(net, bus, power.real / 1e6, power.imag / 1e6)
    pp.runpp(net, numba=False)
    theirs = dict(zip(net.bus.name, net.res_bus.vm_pu, strict=True))
    errors = [abs(v / 400 / theirs[bus] - 1) for bus, v in point.buses.items()]
    print(f"largest difference in voltage: {max(errors):.2g}")
    assert max(errors) < 5e-4 and "main grid" not in imported.omissions.summary()
    assert scenario.changed({"grid.step": "1 ms"}).simulate().summary["passed"]


def test_what_cannot_be_connected(pp, tmp_path):
    net = pp.networks.case33bw()
    net.ext_grid["in_service"] = False
    with pytest.raises(InputError, match="--connected: nothing that is closed joins"):
        import_json(pp, net, tmp_path, [5], connected=True)
    options = "--cig", 5, "--connected", "--impedance-only", "--out", tmp_path / "x.yaml"
    assert "leave out --impedance-only" in cli("import", tmp_path / "net.json", *options, status=2).stderr
