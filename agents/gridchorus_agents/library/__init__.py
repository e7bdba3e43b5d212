"""The field's reference laws. Each is written after its source, and not checked against that text."""
