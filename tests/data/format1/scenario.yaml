# Format 1, with most of its keys and every event. Later releases must read this file as it is.
format: 1
description: Three CIGs on two buses.
duration: 2.5 s
seed: 7
timeout: 30
grid:
  frequency: 60 Hz
  voltage: 480 V
  step: 200 us
  bands: {voltage: 5 %, frequency: 0.2}
  lines:
    main: {from: 1, to: Süd, r: 0.2, x: 0.1}
    spare: {from: 1, to: Süd, r: 0.3, l: 0.5 mH, closed: false}
  loads:
    motors: {bus: 1, r: 5, x: 2}
    heater: {bus: Süd, p: 20 kW, on: false}
cig_defaults:
  rating: 45 kVA
  filter: {r: 0.1, l: 1.35 mH, c: 50 uF}
  connector: {r: 0.03, l: 0.35 mH}
  voltage_loop: {kp: 0.1, ki: 420, feedforward: 0.75}
  current_loop: {kp: 15, ki: 20000}
  limits:
    current: 150 %
    over_voltage: [{level: 1.3, delay: 0.16}]
    under_voltage: [{level: 0.45, delay: 0.16}]
    over_frequency: [{level: 1.03, delay: 0.16}]
    under_frequency: [{level: 0.94, delay: 0.16}]
  control:
    law: resilient
    p_nom: 20 kW
    q_nom: 1 kvar
    ramp: 0.2
    droop: 5e-5
    power_loop: {kp: 0, ki: 2, epsilon: 1}
    frequency: {start: 0.1, coupling: 4, pinning: 1}
    average_voltage: {start: 0.8, period: 0.05, kp: 5, ki: 200, share: 1}
    individual_voltage: {start: 1.5, trigger: {band: 5 %, hold: 2, fade: 5}, p: {kp: 100, ki: 10}, q: {kp: 100}}
cigs:
  a: {bus: 1}
  b: {bus: Süd}
  c 3: {bus: Süd, connected: false}
communication:
  period: 25 ms
  window: 10 ms
  links: [[a, b], [b, c 3]]
  delay: 20 ms
  jitter: 30 ms
  loss: 10 %
  duplicate: 5 %
  burst: {enter: 0.05, leave: 0.5, loss: 0.9}
  per_link: [{link: [a, b], one_way: true, loss: 0}]
events:
  - {at: 0.1, do: connect_cig, cig: c 3}
  - {at: 0.2, do: cut_link, link: [a, b]}
  - {at: 0.3, do: restore_link, link: [a, b]}
  - {at: 0.3, do: add_link, link: [a, c 3]}
  - {at: 0.4, do: set_link, delay: 0}
  - {at: 0.4, do: partition, groups: [[a]]}
  - {at: 0.5, do: heal}
  - {at: 0.5, do: kill_agent, cig: b}
  - {at: 0.6, do: start_agent, cig: b}
  - {at: 0.6, do: close_line, line: spare}
  - {at: 0.7, do: open_line, line: main}
  - {at: 0.7, do: load_on, load: heater}
  - {at: 0.8, do: load_off, load: heater}
  - {at: 0.8, do: set_load, load: motors, p: 42 kW}
  - {at: 0.9, do: trip_cig, cig: c 3}
expect:
  - {metric: frequency_error, from: 1.5, to: 2, max: 0.5 Hz}
  - {metric: mean_voltage, from: 1.8, min: 400 V, max: 560 V}
