"""Runs whose participants start on their own: in containers, or on several machines."""
