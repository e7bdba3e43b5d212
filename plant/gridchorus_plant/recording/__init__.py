"""What the plant records of a run: the trace, waveforms, link traffic and the summary."""
