"""Broker set-up, credentials and access rules, and the link emulator. Internal."""
