"""Chooses settings that minimise measures while the expectations hold."""
