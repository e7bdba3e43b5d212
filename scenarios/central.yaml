description: "A central controller with no device hears every CIG over a link, and restores frequency and voltage."
extends: case1.yaml
duration: 15
grid: {step: auto}
cig_defaults:
  control: {law: follower, p_droop: 9.4e-5, q_droop: 1.3e-3}
agents:
  mgcc: {control: {law: central, frequency: {ki: 2}, voltage: {ki: 1}}}
communication:
  links: [[mgcc, cig1], [mgcc, cig2], [mgcc, cig3], [mgcc, cig4]]
events:
  - {at: 7, do: set_load, load: load1, r: 2.4, x: 1.6}
expect:
  - {metric: loading, max: 100 %}
  - {metric: frequency_error, from: 12, max: 1 mHz}
  - {metric: p_sharing_error, from: 12, max: 1 %}
