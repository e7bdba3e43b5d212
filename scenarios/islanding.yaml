description: "The microgrid imports a set power, leaves the main grid as planned, resynchronises and returns."
extends: case1.yaml
duration: 60
grid:
  step: auto
  sources:
    utility: {bus: mv, r: 0.005, x: 0.02}
  lines:
    pcc: {from: mv, to: bus1, r: 0.01, x: 0.03, sync: {frequency: 0.3, voltage: 10 %, angle: 20 deg}}
cig_defaults:
  virtual_impedance: {r: 0.1, x: 0.2}   # without it, droop is unstable against so stiff a grid
  control: {law: grid_tied, p_droop: 9.4e-5, q_droop: 1.3e-3, power_filter: 31.41, ramp: 1}
agents:
  pcc: {line: pcc, control: {law: transition, connect: true, p: 30 kW, q: 10 kvar}}
communication:
  links: [[cig1, cig2], [cig2, cig3], [cig3, cig4], [cig4, cig1], [pcc, cig1]]
events:
  - {at: 15, do: set_control, agent: pcc, settings: {connect: false}}
  - {at: 28, do: set_load, load: load1, r: 2.4, x: 1.6}
  - {at: 34, do: set_control, agent: pcc, settings: {connect: true}}
expect:
  - {column: "line:pcc.p_w", from: 12, to: 15, min: 29 kW, max: 31 kW}
  - {column: "line:pcc.closed", from: 26, to: 34, max: 0}
  - {column: "line:pcc.p_w", from: 57, min: 29 kW, max: 31 kW}
  - {metric: loading, max: 100 %}
  - {metric: bus_voltage_error, from: 10, max: 10 %}
  - {metric: frequency_error, from: 12, to: 14.9, max: 10 mHz}   # from the main grid's, while connected
  - {metric: frequency_error, from: 32, to: 33.9, max: 10 mHz}   # from nominal, as an island
  - {metric: frequency_error, from: 57, max: 10 mHz}
  - {metric: p_sharing_error, from: 57, max: 2 %}
