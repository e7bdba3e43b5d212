description: "A large load pulls CIG 1 out of its voltage band. It gives up exact sharing until the load has gone."
extends: case1.yaml
duration: 100
grid:
  loads:
    load2: {r: 4, x: 2}
    furnace: {bus: bus1, p: 40 kW, q: 20 kvar, on: false}
cig_defaults:
  control:
    law: resilient
    individual_voltage: {start: 15, trigger: {band: 5 %}, p: {kp: 1000}, q: {kp: 1000}}
events:
  - {at: 20, do: load_on, load: furnace}
  - {at: 55, do: load_off, load: furnace}
expect:
  - {metric: p_sharing_error, from: 15, to: 19.9, max: 1 %}
  - {metric: voltage_error, from: 45, to: 54.9, max: 5 %}
  - {metric: p_sharing_error, from: 45, to: 54.9, min: 10 %}
  - {metric: p_sharing_error, from: 95, to: 100, max: 1 %}
