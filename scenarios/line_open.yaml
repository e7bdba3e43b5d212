description: "The middle line opens, with the links beside it, and each island regulates itself."
extends: case1.yaml
duration: 35
cig_defaults:
  control: {law: resilient}
events:
  - {at: 15, do: open_line, line: line2}
  # Agents that still heard each other would go on sharing power between islands that cannot exchange any.
  - {at: 15, do: partition, groups: [[cig1, cig2], [cig3, cig4]]}
expect:
  - {metric: mean_voltage_error, from: 28, to: 35, max: 0.1 %}
  - {metric: frequency_error, from: 28, to: 35, max: 5 mHz}
  - {metric: p_sharing_error, from: 28, to: 35, max: 1 %}
  - {metric: q_sharing_error, from: 28, to: 35, max: 1 %}
