description: "Two islands each lose an agent. The one under a central controller stays off frequency, and the one under DAPI recovers."
extends: case1.yaml
duration: 26
grid:
  step: auto
  lines:
    line2: {closed: false}     # cig1 and cig2 are one island, and cig3 and cig4 the other
  loads:
    load2: {r: 3, x: 2}
cig_defaults:
  control: {law: follower, p_droop: 9.4e-5, q_droop: 1.3e-3}
cigs:
  cig3: {control: {law: dapi}}
  cig4: {control: {law: dapi}}
agents:
  mgcc: {control: {law: central}}
communication:
  links: [[mgcc, cig1], [mgcc, cig2], [cig3, cig4]]
events:
  - {at: 6, for: 12, do: kill_agent, agent: mgcc}
  - {at: 6, for: 12, do: kill_agent, agent: cig4}
  - {at: 8, do: set_load, load: load1, r: 2.4, x: 1.6}
  - {at: 8, do: set_load, load: load2, r: 2.4, x: 1.6}
expect:
  - {column: cig1.f_hz, from: 10, to: 17.9, max: 49.95}              # droop alone carries the step
  - {column: cig3.f_hz, from: 15, to: 17.9, min: 49.995, max: 50.005}
  - {metric: frequency_error, from: 24, max: 1 mHz}                  # the centre is back
  - {metric: loading, max: 100 %}
