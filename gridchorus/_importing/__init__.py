"""Turns a pandapower network into a scenario."""
