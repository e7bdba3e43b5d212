extends: case1
description: Case 1's grid and load steps under DAPI control.
cig_defaults:
  control:
    law: dapi.py:Dapi
    m: 9.4e-5
    n: 1.3e-3
    k: 0.5 s
    kappa: 1 s
    a: 1
    b: 100
    beta: 0.2
    ramp: 1 s
