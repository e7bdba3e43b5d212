format: 1
name: scenario
description: "Three CIGs on two buses."
duration: 2.5
seed: 7
start: dead
timeout: 30.0
grid:
  frequency: 60.0
  voltage: 480.0
  lines:
    main: {from: "1", to: "Süd", r: 0.2, x: 0.1, closed: true}
    spare: {from: "1", to: "Süd", r: 0.3, l: 0.0005, closed: false}
  loads: {motors: {bus: "1", r: 5.0, x: 2.0, "on": true}, heater: {bus: "Süd", p: 20000.0, "on": false}}
  bands: {voltage: 0.05, frequency: 0.2}
  step: 0.0002
cigs:
  a:
    bus: "1"
    rating: 45000.0
    filter: {r: 0.1, l: 0.00135, c: 5.0e-05}
    connector: {r: 0.03, l: 0.00035}
    voltage_loop: {kp: 0.1, ki: 420.0, feedforward: 0.75}
    current_loop: {kp: 15.0, ki: 20000.0}
    limits:
      current: 1.5
      over_voltage: [{level: 1.3, delay: 0.16}]
      under_voltage: [{level: 0.45, delay: 0.16}]
      over_frequency: [{level: 1.03, delay: 0.16}]
      under_frequency: [{level: 0.94, delay: 0.16}]
    connected: true
    control:
      law: resilient
      p_nom: 20000.0
      q_nom: 1000.0
      ramp: 0.2
      droop: 5.0e-05
      power_loop: {kp: 0.0, ki: 2.0, epsilon: 1.0}
      frequency: {start: 0.1, coupling: 4.0, pinning: 1.0}
      average_voltage: {start: 0.8, period: 0.05, kp: 5.0, ki: 200.0, share: 1.0}
      individual_voltage:
        start: 1.5
        trigger: {band: 0.05, hold: 2.0, fade: 5.0}
        p: {kp: 100.0, ki: 10.0}
        q: {kp: 100.0, ki: 0.0}
  b:
    bus: "Süd"
    rating: 45000.0
    filter: {r: 0.1, l: 0.00135, c: 5.0e-05}
    connector: {r: 0.03, l: 0.00035}
    voltage_loop: {kp: 0.1, ki: 420.0, feedforward: 0.75}
    current_loop: {kp: 15.0, ki: 20000.0}
    limits:
      current: 1.5
      over_voltage: [{level: 1.3, delay: 0.16}]
      under_voltage: [{level: 0.45, delay: 0.16}]
      over_frequency: [{level: 1.03, delay: 0.16}]
      under_frequency: [{level: 0.94, delay: 0.16}]
    connected: true
    control:
      law: resilient
      p_nom: 20000.0
      q_nom: 1000.0
      ramp: 0.2
      droop: 5.0e-05
      power_loop: {kp: 0.0, ki: 2.0, epsilon: 1.0}
      frequency: {start: 0.1, coupling: 4.0, pinning: 1.0}
      average_voltage: {start: 0.8, period: 0.05, kp: 5.0, ki: 200.0, share: 1.0}
      individual_voltage:
        start: 1.5
        trigger: {band: 0.05, hold: 2.0, fade: 5.0}
        p: {kp: 100.0, ki: 10.0}
        q: {kp: 100.0, ki: 0.0}
  "c 3":
    bus: "Süd"
    rating: 45000.0
    filter: {r: 0.1, l: 0.00135, c: 5.0e-05}
    connector: {r: 0.03, l: 0.00035}
    voltage_loop: {kp: 0.1, ki: 420.0, feedforward: 0.75}
    current_loop: {kp: 15.0, ki: 20000.0}
    limits:
      current: 1.5
      over_voltage: [{level: 1.3, delay: 0.16}]
      under_voltage: [{level: 0.45, delay: 0.16}]
      over_frequency: [{level: 1.03, delay: 0.16}]
      under_frequency: [{level: 0.94, delay: 0.16}]
    connected: false
    control:
      law: resilient
      p_nom: 20000.0
      q_nom: 1000.0
      ramp: 0.2
      droop: 5.0e-05
      power_loop: {kp: 0.0, ki: 2.0, epsilon: 1.0}
      frequency: {start: 0.1, coupling: 4.0, pinning: 1.0}
      average_voltage: {start: 0.8, period: 0.05, kp: 5.0, ki: 200.0, share: 1.0}
      individual_voltage:
        start: 1.5
        trigger: {band: 0.05, hold: 2.0, fade: 5.0}
        p: {kp: 100.0, ki: 10.0}
        q: {kp: 100.0, ki: 0.0}
communication:
  delay: 0.02
  jitter: 0.03
  loss: 0.1
  duplicate: 0.05
  burst: {enter: 0.05, leave: 0.5, loss: 0.9}
  period: 0.025
  window: 0.01
  links: [[a, b], [b, "c 3"]]
  per_link: [{link: [a, b], one_way: true, loss: 0.0}]
expect:
  - {metric: frequency_error, from: 1.5, to: 2.0, max: 0.5}
  - {metric: mean_voltage, from: 1.8, min: 400.0, max: 560.0}
events:
  - {at: 0.1, do: connect_cig, cig: "c 3"}
  - {at: 0.2, do: cut_link, link: [a, b], one_way: false}
  - {at: 0.3, do: restore_link, link: [a, b], one_way: false}
  - {at: 0.3, do: add_link, link: [a, "c 3"], one_way: false}
  - {at: 0.4, do: set_link, one_way: false, delay: 0.0}
  - {at: 0.4, do: partition, groups: [[a]]}
  - {at: 0.5, do: heal}
  - {at: 0.5, do: kill_agent, cig: b}
  - {at: 0.6, do: start_agent, cig: b}
  - {at: 0.6, do: close_line, line: spare}
  - {at: 0.7, do: open_line, line: main}
  - {at: 0.7, do: load_on, load: heater}
  - {at: 0.8, do: load_off, load: heater}
  - {at: 0.8, do: set_load, load: motors, p: 42000.0}
  - {at: 0.9, do: trip_cig, cig: "c 3"}
