description: "Two microgrids synchronise, trade a set power over a tie line, and ride through its loss."
extends: case1.yaml
duration: 45
grid:
  lines:                       # line2 is the tie, from the west (cig1, cig2) to the east (cig3, cig4)
    line2: {closed: false, sync: {frequency: 0.3, voltage: 10 %, angle: 20 deg}}
cig_defaults:
  virtual_impedance: {r: 0.1, x: 0.2}
  control: {law: grid_tied, p_droop: 9.4e-5, q_droop: 1.3e-3, power_filter: 31.41, ramp: 1}
cigs:                          # the west holds frequency and voltage, and the east follows the tie's agent
  cig1:
    control: {law: pfqv, frequency: {start: 1, coupling: 4, pinning: 1}, voltage: {start: 1, coupling: 4, pinning: 1}}
  cig2:
    control: {law: pfqv, frequency: {start: 1, coupling: 4}, voltage: {start: 1, coupling: 4}}
agents:
  tie: {line: line2, control: {law: transition, p: 15 kW, q: 0}}
communication:
  links: [[cig1, cig2], [cig3, cig4], [tie, cig3]]
events:
  - {at: 30, do: open_line, line: line2}
expect:
  - {metric: loading, max: 100 %}
  - {metric: bus_voltage_error, from: 5, max: 10 %}
  - {metric: frequency_error, from: 5, max: 0.25}
  - {metric: frequency_error, from: 40, max: 5 mHz}
