"""The numerical solver, which integrates any devices that declare their equations."""
