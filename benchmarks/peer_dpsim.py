"""Four grid-forming inverters on case 1's network in DPsim: three-phase EMT, 100 µs, no logging.

`python peer_dpsim.py SECONDS` prints simulated seconds per second. Run it in a scratch folder.
"""

import math
import sys
import time

import dpsimpy as dp
import numpy as np

OMEGA, VOLTAGE, STEP = 100 * math.pi, 400.0, 1e-4
LINES = [(0, 1, 0.23 + 0.1j), (1, 2, 0.35 + 0.58j), (2, 3, 0.23 + 0.1j)]
LOADS = {0: 3 + 2j, 2: 2 + 1j}
LF, CF, RF, RC = 1.35e-3, 50e-6, 0.1, 0.03


def main(seconds: float) -> None:
    # The phasor solution with every bus at nominal voltage: each inverter feeds its own bus's load.
    nodes = [dp.emt.SimNode(f"bus{n}", dp.PhaseType.ABC) for n in range(4)]
    parts, inverters = [], []
    for n, node in enumerate(nodes):
        node.set_initial_voltage(complex(VOLTAGE))
        power = VOLTAGE**2 / LOADS[n].conjugate() if n in LOADS else 0j
        inverter = dp.emt.ph3.SSN_GFM(f"cig{n}", f"cig{n}")
        inverter.set_parameters(
            lf=LF,
            cf=CF,
            rf=RF,
            rc=RC,
            nominal_voltage=VOLTAGE * math.sqrt(2 / 3),
            omega_nominal=OMEGA,
            p_ref=power.real,
            q_ref=power.imag,
            virtual_inertia=0.5,
            damping_coefficient=100,
            voltage_droop_gain=0,
            reactive_integral_gain=0,
            kp_voltage=0.2,
            ki_voltage=100,
            kp_current=5,
            ki_current=300,
            active_damping_gain=0,
            power_filter_cutoff=31.41,
            delay_bandwidth=15000,
        )
        inverter.set_reactive_power_droop(1e-4, 31.41)
        inverter.set_grid_current_feedforward(0.5)
        inverter.connect([dp.emt.SimNode.gnd, node])
        inverters.append(inverter)
    branches = [(nodes[a], nodes[b], z) for a, b, z in LINES]
    for n, (a, b, z) in enumerate(branches + [(nodes[n], dp.emt.SimNode.gnd, z) for n, z in LOADS.items()]):
        branch = dp.emt.ph3.PiLine(f"branch{n}")
        branch.set_parameters(
            np.eye(3) * z.real, np.eye(3) * z.imag / OMEGA, np.eye(3) * 1e-12, np.eye(3) * 1e-9
        )
        branch.connect([a, b])
        parts.append(branch)

    simulation = dp.Simulation("peer", dp.LogLevel.off)
    simulation.set_system(dp.SystemTopology(50, nodes, inverters + parts))
    simulation.set_domain(dp.Domain.EMT)
    simulation.set_time_step(STEP)
    simulation.set_final_time(seconds)
    began = time.perf_counter()
    simulation.run()
    speed = seconds / (time.perf_counter() - began)
    # A run that blew up would be no fair measure.
    volts = [math.sqrt(float((inverter.get_interface_voltage() ** 2).sum())) for inverter in inverters]
    assert all(abs(v / VOLTAGE - 1) < 0.1 for v in volts), volts
    print(speed)


if __name__ == "__main__":
    main(float(sys.argv[1]))
