"""Controllers that are not Python laws: programs and FMUs. Each runs in a process of its own."""
