"""Takes a scenario to a finished run folder, by either transport."""

from gridchorus_wire.child import Child


def start_plant() -> Child:
    """Starts the plant ahead of its configuration, since it takes longest to load."""
    return Child("the plant", ["gridchorus_plant", "-"])
