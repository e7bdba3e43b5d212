"""The electrical network, its inverters and the process that keeps time. Internal."""
