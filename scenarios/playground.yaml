description: "An hour in which to try faults by hand, under law guarded."
extends: case1.yaml
duration: 3600
grid: {step: auto}
cig_defaults:
  control: {law: guarded}
events:                        # so that there is always something to share out
  - {at: 30, for: 30, every: 60, do: set_load, load: load1, r: 2.4, x: 1.6}
expect:
  - {metric: mean_voltage_error, from: 15, to: 20, max: 1 %}    # it has started up
  - {metric: voltage_error, from: 5, max: 10 %}
  - {metric: frequency_error, max: 0.2 Hz}
  - {metric: loading, max: 100 %}
