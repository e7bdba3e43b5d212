"""Where pandapower puts an imported scenario, given its own network and nothing but the CIGs' aims."""

import copy
import math

import numpy as np

from gridchorus._importing.scenario import import_net


def import_json(pp, net, folder, buses, **options):
    pp.to_json(net, str(folder / "net.json"))
    return import_net(str(folder / "net.json"), [f"index:{bus}" for bus in buses], **options)


def islanded(pp, net, spec, buses, above=(), **options):
    """Each CIG holds nominal voltage behind its connector, and they share the slack by rating.

    `above` are the buses beyond the island. Gives the voltages per unit, by name, and the CIGs' powers.
    """
    net = copy.deepcopy(net)
    net.ext_grid["in_service"] = False
    net.bus.loc[list(above), "in_service"] = False
    names = {f"bus{n}": n for n in net.bus.index} | {str(name): n for n, name in net.bus.name.items()}
    sources = []
    for cig, bus in zip(spec.cigs.values(), buses, strict=True):
        kv = net.bus.vn_kv[bus]
        z = (
            complex(cig.connector.r, cig.connector.l * math.tau * net.f_hz)
            * (1e3 * kv / spec.grid.voltage) ** 2
        )
        inner = pp.create_bus(net, kv)
        pp.create_line_from_parameters(
            net, inner, bus, 1, z.real, z.imag, 0, 1, temperature_degree_celsius=20
        )
        sources.append(pp.create_gen(net, inner, 0, slack=not sources, slack_weight=cig.rating))
    pp.runpp(net, numba=False, tolerance_mva=1e-9, distributed_slack=True, max_iteration=50, **options)
    powers = 1e6 * (net.res_gen.p_mw + 1j * net.res_gen.q_mvar)[sources].to_numpy()
    return {name: net.res_bus.vm_pu[n] for name, n in names.items()}, powers


def errors(spec, voltages, powers, reference):
    """The largest relative differences: of any bus's voltage, and of any CIG's complex power."""
    theirs, their_powers = reference
    ratios = [v / spec.grid.voltage / theirs[bus] for bus, v in voltages.items() if not bus.endswith("star")]
    return abs(np.array(ratios) - 1).max(), abs(np.array(powers) / their_powers - 1).max()
