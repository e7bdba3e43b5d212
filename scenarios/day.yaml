description: "A whole day on sun and batteries, with houses and a workshop. It runs in under a minute with --transport memory."
extends: case1.yaml
duration: 24 h
start: steady
grid:
  step: auto
  loads:
    load1: {p: 9 kW, q: 3 kvar, constant_power: 50 %}
    load2: {p: 3 kW, q: 2 kvar}
  generators:
    pv1: {bus: bus1, rating: 65 kVA}
    pv2: {bus: bus4, rating: 65 kVA}
cig_defaults:
  battery: {capacity: 200 kWh, efficiency: 97 %}
  control: {law: balancing.py:Balancing, p_droop: 9.4e-5, q_droop: 1.3e-3, restoring: 0.15, balancing: 1}
cigs:
  cig1: {battery: {charge: 40 %}}
  cig2: {battery: {charge: 35 %}}
  cig3: {battery: {charge: 30 %}}
  cig4: {battery: {charge: 25 %}}
communication: {period: 1 s}
profiles:
  - {file: day.csv, column: sun, generator: pv1, key: p}
  - {file: day.csv, column: sun, generator: pv2, key: p}
  - {file: day.csv, column: houses, load: load1, key: p}
  - {file: day.csv, column: workshop, load: load2, key: p}
events: []
expect:
  - {metric: bus_voltage_error, max: 10 %}
  - {metric: frequency_error, max: 0.2 Hz}
  - {metric: loading, max: 100 %}
  - {column: cig4.charge, min: 10 %, max: 95 %}
