"""Reads one column of a CSV file over time, as meters, simulators and spreadsheets export it."""
