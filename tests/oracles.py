"""The paper's model solved by other means. Nothing here imports gridchorus.

Both take a resolved scenario as a mapping.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root

K = np.array([[0.0, 1.0], [-1.0, 0.0]])


def _impedance(item, voltage):
    if "p" in item:
        return voltage**2 / complex(item["p"], -item.get("q", 0))
    return complex(item["r"], item.get("x", 0))


def _buses(data):
    lines = data["grid"]["lines"].values()
    return sorted({line[end] for line in lines for end in ("from", "to")})


def radau(data, times):
    """V, P and Q at `times`, each as (time, CIG), under primary control alone, from a dead grid."""
    grid, cigs, buses = data["grid"], list(data["cigs"].values()), _buses(data)
    ws = 2 * np.pi * grid["frequency"]
    loads = {name: dict(load) for name, load in grid["loads"].items()}
    index = {bus: n for n, bus in enumerate([*buses, None])}
    count = len(grid["lines"]) + len(loads)

    def rates(_, y):
        units, currents = y[: 14 * len(cigs)].reshape(-1, 14), y[14 * len(cigs) :].reshape(-1, 2)
        ends = [(line["from"], line["to"], line) for line in grid["lines"].values()]
        ends += [(load["bus"], None, load) for load in loads.values()]
        turns = [np.array([[np.cos(d), -np.sin(d)], [np.sin(d), np.cos(d)]]) for d in units[:, 10]]
        # KCL gives the bus voltages: as it stands where there is a resistor, and differentiated elsewhere.
        inflow, shunt = np.zeros((len(index), 2)), np.zeros(len(index))
        push, stiffness = np.zeros((len(index), 2)), np.zeros((len(index), len(index)))
        for cig, unit, turn in zip(cigs, units, turns, strict=True):
            n, connector = index[cig["bus"]], cig["connector"]
            inflow[n] += turn @ unit[4:6]
            push[n] += turn @ (unit[2:4] - connector["r"] * unit[4:6]) / connector["l"]
            stiffness[n, n] += 1 / connector["l"]
        for (a, b, item), current in zip(ends, currents, strict=True):
            z, pair = _impedance(item, grid["voltage"]), [index[a], index[b]]
            if z.imag:
                inflow[pair] += [-current, current]
                push[pair] += np.array([current, -current]) * z.real * ws / z.imag
                stiffness[np.ix_(pair, pair)] += np.array([[1, -1], [-1, 1]]) * ws / z.imag
            else:
                shunt[pair[0]] += 1 / z.real
        resistive = shunt[:, None] > 0
        matrix, known = np.where(resistive, np.diag(shunt), stiffness), np.where(resistive, inflow, push)
        volts = dict(zip(buses, np.linalg.solve(matrix[:-1, :-1], known[:-1]), strict=True)) | {None: 0}

        out = []
        for cig, unit, turn in zip(cigs, units, turns, strict=True):
            i_s, v_o, i_o, phi, gamma = unit[:10].reshape(5, 2)
            _, integral, p_f, q_f = unit[10:]
            law, f, c, vl, cl = (
                cig[k] for k in ("control", "filter", "connector", "voltage_loop", "current_loop")
            )
            p, q = v_o @ i_o, v_o[1] * i_o[0] - v_o[0] * i_o[1]
            if law["law"] == "pfqv":
                w, v_d = ws - law["p_droop"] * p_f, grid["voltage"] - law["q_droop"] * q_f
                slow = [0, law["power_filter"] * (p - p_f), law["power_filter"] * (q - q_f)]
            else:
                loop = law["power_loop"]
                error = (law["p_nom"] - v_o[0] * i_o[0]) / (abs(i_o[0]) + loop["epsilon"])
                w, v_d, slow = (
                    ws + law["droop"] * q,
                    loop["kp"] * error + loop["ki"] * integral,
                    [error, 0, 0],
                )
            v_error = np.array([v_d, 0]) - v_o
            i_ref = vl["feedforward"] * i_o - f["c"] * w * K @ v_o + vl["kp"] * v_error + vl["ki"] * phi
            if limit := cig["limits"].get("current"):
                size, most = np.hypot(*i_ref), limit * cig["rating"] / grid["voltage"]
                clipped = i_ref * (most / size - 1) if size > most else np.zeros(2)
                i_ref, v_error = i_ref + clipped, v_error + clipped / (1e-3 * vl["ki"])
            v_s = -f["l"] * w * K @ i_s + cl["kp"] * (i_ref - i_s) + cl["ki"] * gamma
            out += [
                (-f["r"] * i_s + v_s - v_o) / f["l"] + w * K @ i_s,
                (i_s - i_o) / f["c"] + w * K @ v_o,
                (-c["r"] * i_o + v_o - turn.T @ volts[cig["bus"]]) / c["l"] + w * K @ i_o,
                v_error,
                i_ref - i_s,
                [w - ws, *slow],
            ]
        for (a, b, item), current in zip(ends, currents, strict=True):
            z = _impedance(item, grid["voltage"])
            drive = -z.real * current + volts[a] - volts[b]
            out.append(drive * ws / z.imag + ws * K @ current if z.imag else [0, 0])
        return np.concatenate(out)

    state, start, pieces = np.zeros(14 * len(cigs) + 2 * count), 0.0, []
    for event in [*(data["events"] or ()), {"at": times[-1]}]:
        solved = solve_ivp(
            rates, (start, event["at"]), state, "Radau", rtol=1e-5, atol=1e-5, dense_output=True
        )
        assert solved.success, solved.message
        pieces += [solved.sol(t) for t in times if start < t <= event["at"]]
        state, start = solved.y[:, -1], event["at"]
        if "load" in event:
            loads[event["load"]] |= {key: event[key] for key in ("r", "x") if key in event}
    units = np.array(pieces)[:, : 14 * len(cigs)].reshape(len(pieces), -1, 14)
    v_d, v_q, i_d, i_q = (units[:, :, n] for n in (2, 3, 4, 5))
    return np.hypot(v_d, v_q), v_d * i_d + v_q * i_q, v_q * i_d - v_d * i_q


def reduced_admittance(data):
    """Between the CIGs' capacitors, at nominal frequency."""
    grid, cigs = data["grid"], data["cigs"]
    index = {node: n for n, node in enumerate([*cigs, *_buses(data), None])}
    ws = 2 * np.pi * grid["frequency"]
    branches = [
        (n, c["bus"], complex(c["connector"]["r"], ws * c["connector"]["l"])) for n, c in cigs.items()
    ]
    branches += [(line["from"], line["to"], _impedance(line, 0)) for line in grid["lines"].values()]
    branches += [(load["bus"], None, _impedance(load, grid["voltage"])) for load in grid["loads"].values()]
    y = np.zeros((len(index), len(index)), complex)
    for a, b, z in branches:
        y[np.ix_([index[a], index[b]], [index[a], index[b]])] += np.array([[1, -1], [-1, 1]]) / z
    n = len(cigs)
    return y[:n, :n] - y[:n, n:-1] @ np.linalg.solve(y[n:-1, n:-1], y[n:-1, :n])


def phasors(data):
    """Settled V, P and Q: all shared by rating with the mean voltage nominal, or as `pfqv` has it."""
    y, nominal = reduced_admittance(data), data["grid"]["voltage"]
    rating = np.array([cig["rating"] for cig in data["cigs"].values()])
    exact = next(iter(data["cigs"].values()))["control"]["law"] == "pfqv"

    def solution(x):
        v = nominal * x[: len(y)] * np.exp(1j * np.append(0, x[len(y) :]))
        return abs(v), v * (y @ v).conj()

    def residual(x):
        v, s = solution(x)
        rest = v / nominal - 1 if exact else [*np.diff(s.imag / rating), v.mean() / nominal - 1]
        return [*np.diff(s.real / rating), *rest]

    solved = root(residual, [1] * len(y) + [0] * (len(y) - 1))
    assert np.abs(solved.fun).max() < 1e-7
    v, s = solution(solved.x)
    return v, s.real, s.imag
