description: "The events of partition under the paper's law: P sharing does not come back."
extends: partition.yaml
cig_defaults:
  control: {law: paper}
expect:
  - {metric: p_sharing_error, from: 80, to: 90, min: 3 %}
