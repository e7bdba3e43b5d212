description: "A diesel synchronises to the CIGs. PV follows its Volt-VAR and frequency-watt curves as the load falls and a cloud comes."
extends: case1.yaml
duration: 36
grid:
  step: auto
  diesels:
    dg: {bus: bus2, rating: 100 kVA, p: 50 kW, q: 10 kvar}
  generators:
    pv: {bus: bus4, rating: 80 kVA, p: 60 kW}
cig_defaults:                  # with droop alone, the frequency tells the PV and the diesel of a surplus
  control: {law: droop, p_droop: 9.4e-5, q_droop: 1.3e-3, ramp: 1}
agents:
  pv: {generator: pv, control: {law: grid_support, response: 2 s}}
communication:
  links: []
events:
  - {at: 12, for: 12, do: set_load, load: load2, p: 15 kW, q: 15 kvar}
  - {at: 24, do: set_generator, generator: pv, p: 15 kW}
expect:
  - {metric: loading, max: 100 %}
  - {metric: bus_voltage_error, from: 2, max: 10 %}
  - {column: dg.p_w, from: 8, to: 11.9, min: 47 kW, max: 49 kW}         # a little above nominal frequency
  - {column: pv.p_w, from: 20, to: 23.9, min: 55 kW, max: 56.5 kW}      # curtailed from 60 kW
  - {column: pv.q_var, from: 20, to: 23.9, max: -2.5 kvar}              # it absorbs at a high voltage
  - {column: pv.q_var, from: 32, min: 5 kvar}                           # and injects at a low one
