description: "Two microgrids synchronise, trade a set power over a tie line, and ride through its loss."
extends: case1.yaml
duration: 45
grid:
  step: auto
  lines:                       # line2 is the tie, from the west (cig1, cig2) to the east (cig3, cig4)
    line2: {closed: false, sync: {frequency: 0.3, voltage: 10 %, angle: 20 deg}}
cig_defaults:
  virtual_impedance: {r: 0.1, x: 0.2}
  control: {law: grid_tied, p_droop: 9.4e-5, q_droop: 1.3e-3, power_filter: 31.41, ramp: 1}
cigs:                          # the west holds frequency and voltage, and the east follows the tie's agent
  cig1: {control: {law: dapi}}
  cig2: {control: {law: dapi}}
agents:
  tie: {line: line2, control: {law: transition, p: 15 kW, q: 0}}
communication:
  links: [[cig1, cig2], [cig3, cig4], [tie, cig3]]
events:
  - {at: 30, do: open_line, line: line2}
expect:
  - {column: "line:line2.p_w", from: 26, to: 29.9, min: 14.5 kW, max: 15.5 kW}
  - {metric: loading, max: 100 %}
  - {metric: bus_voltage_error, from: 5, max: 10 %}
  - {metric: frequency_error, from: 5, max: 250 mHz}
  - {metric: frequency_error, from: 40, max: 5 mHz}
