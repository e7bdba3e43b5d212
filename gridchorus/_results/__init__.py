"""Run folders: making, reading and judging them."""
