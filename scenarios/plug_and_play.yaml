description: "CIG 2 trips and the others take its share; later it synchronises, connects and takes it back."
extends: case1.yaml
duration: 55
cig_defaults:
  control: {law: resilient}
events:
  - {at: 15, do: trip_cig, cig: cig2}
  - {at: 35, do: connect_cig, cig: cig2}
expect:
  - {metric: mean_voltage_error, from: 28, to: 34.9, max: 0.1 %}
  - {metric: p_sharing_error, from: 28, to: 34.9, max: 1 %}
  - {metric: mean_voltage_error, from: 48, to: 55, max: 0.1 %}
  - {metric: frequency_error, from: 48, to: 55, max: 5 mHz}
  - {metric: p_sharing_error, from: 48, to: 55, max: 1 %}
  - {metric: q_sharing_error, from: 48, to: 55, max: 1 %}
