"""The names of the Python API."""

from gridchorus._api.benchmarking import benchmark
from gridchorus._api.run import Run
from gridchorus._api.scenario import Scenario

__all__ = ["Run", "Scenario", "benchmark"]
