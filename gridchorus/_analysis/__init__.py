"""Answers without a run: the operating point, and the modes about it."""
