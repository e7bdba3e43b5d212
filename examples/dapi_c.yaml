extends: case1
description: Case 1's grid and load steps under DAPI control in C. Build it first, with `cc -o dapi dapi.c`.
cig_defaults:
  control:
    law: program
    command: [./dapi]
    files: [dapi]
    fields: [Omega, q]
    records: [Omega, e]
    primary: {kind: p_omega, droop: 9.4e-5, voltage_droop: 1.3e-3, cutoff: 31.41}
    settings: {k: 0.5, kappa: 1, a: 1, b: 100, beta: 0.2, ramp: 1}
