description: "The links of lossy under the paper's law: its estimator goes wrong, and the voltage runs away."
extends: lossy.yaml
cig_defaults:
  control: {law: paper}
expect:
  - {metric: mean_voltage, from: 30, to: 60, min: 1000 V}
