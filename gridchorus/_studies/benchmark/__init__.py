"""The benchmark: one fixed suite of grids and faults, on which laws are set side by side."""
