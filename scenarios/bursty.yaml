description: "Links that black out for half a second at a time, and reorder and double what they deliver."
extends: case1.yaml
cig_defaults:
  control: {law: resilient}
communication:
  delay: 50 ms
  jitter: 100 ms
  duplicate: 5 %
  burst: {enter: 2 %, leave: 5 %}
expect:
  - {metric: voltage_error, from: 10, to: 60, max: 10 %}
  - {metric: mean_voltage_error, from: 25, to: 34.9, max: 0.1 %}
  - {metric: frequency_error, from: 25, to: 34.9, max: 5 mHz}
  - {metric: p_sharing_error, from: 25, to: 34.9, max: 1 %}
  - {metric: q_sharing_error, from: 25, to: 34.9, max: 1 %}
