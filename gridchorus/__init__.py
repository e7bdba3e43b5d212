"""Co-simulation of islanded inverter microgrids."""
