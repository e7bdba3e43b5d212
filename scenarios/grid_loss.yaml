description: "The main grid fails with no warning. Loads shed themselves by priority until the CIGs can carry the rest."
extends: case1.yaml
duration: 6
start: steady
grid:
  step: auto
  sources:
    utility: {bus: bus2, r: 0.015, x: 0.05, voltage: 410}
  loads:
    load1: {r: null, x: null, p: 30 kW, q: 6 kvar}
    load2: {r: null, x: null, p: 30 kW, q: 6 kvar}
    chargers: {bus: bus1, p: 15 kW, q: 2 kvar}
    cooling: {bus: bus2, p: 45 kW, q: 6 kvar}
    offices: {bus: bus4, p: 15 kW, q: 3 kvar}
cig_defaults:                  # at the main grid's frequency, these CIGs deliver no active power
  virtual_impedance: {r: 0.1, x: 0.2}
  control: {law: droop, p_droop: 1.4e-4, q_droop: 1.3e-3}
agents:
  chargers: {load: chargers, control: {law: shedding, priority: 1}}
  cooling: {load: cooling, control: {law: shedding, priority: 2}}
  offices: {load: offices, control: {law: shedding, priority: 3}}
communication:
  links: []
events:
  - {at: 2, do: source_off, source: utility}
expect:
  - {column: "load:chargers.p_w", from: 2.4, max: 1 W}
  - {column: "load:cooling.p_w", to: 2.4, min: 20 kW}
  - {column: "load:cooling.p_w", from: 2.6, max: 1 W}
  - {column: "load:offices.p_w", from: 2.1, min: 12 kW}
  - {metric: frequency_error, from: 3, max: 0.5}
  - {metric: current, from: 2.1, max: 100 %}   # the nearest CIG is overloaded for the first cycles
