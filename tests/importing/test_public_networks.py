"""Public networks settle as they come, where pandapower puts them. With -s this prints their errors."""

import csv
import importlib
import random

import numpy as np
import pytest
from pandapower_flow import errors, import_json, islanded

from gridchorus._running.execute import execute
from gridchorus._scenario import load_spec
from support import need, table

SYNTHETIC = "create_synthetic_voltage_control_lv_network"
NETWORKS = {
    # The function, its arguments, the CIGs' buses, and the buses above the island.
    "CIGRE LV, residential": ("create_cigre_network_lv", [], [2, 16, 17, 19], [1]),
    "CIGRE LV, all feeders": ("create_cigre_network_lv", [], [2, 19, 22, 24, 40], []),
    "CIGRE MV": ("create_cigre_network_mv", [], [1, 5, 9, 12], []),
    "CIGRE MV, PV and wind": ("create_cigre_network_mv", ["pv_wind"], [1, 5, 9, 12], []),
    "CIGRE MV, all generation": ("create_cigre_network_mv", ["all"], [1, 5, 9, 12], []),
    "Kerber rural overhead 1": ("create_kerber_landnetz_freileitung_1", [], [1, 8, 14], [0]),
    "Kerber rural cable 1": ("create_kerber_landnetz_kabel_1", [], [1, 8, 16], [0]),
    "Kerber village": ("create_kerber_dorfnetz", [], [1, 30, 60, 100], [0]),
    "Kerber suburb 1": ("create_kerber_vorstadtnetz_kabel_1", [], [1, 60, 150, 250], [0]),
    "Dickert short": ("create_dickert_lv_network", [], [1, 2], [0]),
    "Dickert long": (
        "create_dickert_lv_network",
        ["long", "C&OHL", "multiple", "average"],
        [1, 30, 60, 90],
        [0],
    ),
    "Synthetic rural 1": (SYNTHETIC, ["rural_1"], [1, 10, 20], [0]),
    "Synthetic rural 2": (SYNTHETIC, ["rural_2"], [1, 8, 16], [0]),
    "Synthetic village 1": (SYNTHETIC, ["village_1"], [1, 30, 60], [0]),
    "Synthetic village 2": (SYNTHETIC, ["village_2"], [1, 30, 60], [0]),
    "Synthetic suburb 1": (SYNTHETIC, ["suburb_1"], [1, 60, 120, 180], [0]),
    "European LV feeder": ("ieee_european_lv_asymmetric", [], [1, 280, 562, 899], [0]),
    "case33bw": ("case33bw", [], [1, 13, 24, 29], []),
    "SimBench 1-LV-rural1--2-sw": ("get_simbench_net", ["1-LV-rural1--2-sw"], [4, 9, 12], [0]),
    "SimBench 1-MV-rural--0-sw": ("get_simbench_net", ["1-MV-rural--0-sw"], [2, 15, 47, 68], [0, 1]),
}
QUICK = ("CIGRE MV, all generation", "Synthetic rural 2")


def make(pp, function, arguments):
    random.seed(0)  # Kerber's networks draw their house connections
    if function != "get_simbench_net":
        return getattr(pp.networks, function)(*arguments)
    need(importlib.util.find_spec("simbench"), "simbench")
    net = importlib.import_module("simbench").get_simbench_net(*arguments)
    del net["profiles"]
    return net


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.soak) for name in NETWORKS]
)
def test_it_settles_as_it_comes_where_pandapower_puts_it(name, pp, tmp_path):
    function, arguments, buses, above = NETWORKS[name]
    net = make(pp, function, arguments)
    found = import_json(pp, net, tmp_path, buses)
    (tmp_path / "grid.yaml").write_text(found.text())
    spec = load_spec(tmp_path / "grid.yaml")
    run = execute(spec, tmp_path / "run", transport="memory")
    assert run.summary.passed and not found.warnings

    with (run.folder / "buses.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert float(last.pop("time_s")) > 25
    voltages = {key.removeprefix("bus:").removesuffix(".v_v"): float(v) for key, v in last.items()}
    powers = np.array([run.trace[f"{cig}.p_w"] + 1j * run.trace[f"{cig}.q_var"] for cig in spec.cigs]).T
    reference = islanded(pp, net, spec, buses, above)
    of_voltage, of_power = errors(spec, voltages, powers[-1], reference)
    print(
        f"\n| {name} | {len(voltages)} | {powers[-1].real.sum() / 1e3:,.0f} | "
        f"{of_voltage:.0e} | {of_power:.0e} |"
    )
    assert of_voltage < 0.05e-2 and of_power < 0.2e-2

    loading = powers / [cig.rating for cig in spec.cigs.values()]
    assert abs(loading[run.trace["time_s"] >= 5] - loading[-1]).max() < 1e-3
    assert abs(loading).max() < 1 and table(run, "v_v").max() < 1.05 * spec.grid.voltage
