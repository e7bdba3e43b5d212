"""The live dashboard: an observer in a process of its own, so that it can never hold up a run."""
