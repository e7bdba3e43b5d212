"""The loop over ticks, and the plant as a process on MQTT under either clock."""
