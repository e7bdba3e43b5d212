"""What is wrong with a scenario that has been read, and what is allowed but worth knowing."""
