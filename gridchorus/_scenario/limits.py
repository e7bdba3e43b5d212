"""Sets the limits that a scenario may not exceed. The message that refuses a scenario states the figure."""

FILE_BYTES = 4_000_000
PROFILE_BYTES = 50_000_000
NESTING = 32
VALUES = 500_000
"""This limit holds for each file with its aliases expanded, and for a scenario with `cig_defaults` spread."""
EXTENDS = 16
CIGS = 2_000
TICKS = 100_000_000
STEPS_PER_TICK = 100_000
STEPS = 10_000_000_000
REPEATS = 200_000
PERIOD = 1e-6
WAVEFORM_SAMPLES = 10_000_000
NAME = 64
PROBLEMS = 50
