"""Tells what the scenario reader refuses in the network's terms, since the user has no scenario yet."""

from gridchorus._errors import InputError
from gridchorus._importing.feeder import Feeder

NAME = "imported"
"""The scenario has this name while it is read, and the reader begins each finding with it."""
_SIZING = "check --rating, the nominal voltage of the CIGs' buses, and the sizes of the loads"


def naming_elements(error: InputError, feeder: Feeder) -> InputError:
    lines = [line.strip() for line in str(error).splitlines()]
    findings = [line.removeprefix(f"{NAME}: ") for line in lines if line.startswith(f"{NAME}: ")]
    topology = feeder.topology
    subjects = {key: (str(row), f"correct its cells, or {_SIZING}") for key, row in feeder.origins.items()}
    for n, bus in enumerate(topology.cigs, 1):
        subjects[f"cigs.cig{n}"] = f"the CIG at {topology.buses[bus]}", _SIZING
    subjects["grid.frequency"] = "the network", "correct its f_hz, or --frequency"
    subjects["grid.voltage"] = str(topology.buses[topology.top]), "correct its nominal voltage"
    reworded = "\n  ".join(_reworded(finding, subjects) for finding in findings)
    return InputError(reworded) if findings else error


def _reworded(finding: str, subjects: dict[str, tuple[str, str]]) -> str:
    keys = [key for key in subjects if finding.startswith((f"{key}:", f"{key}."))]
    if not keys:
        return f"the network as a whole makes no scenario: {finding}"
    key = max(keys, key=len)  # a name may hold dots and colons
    subject, remedy = subjects[key]
    # The reader's own remedy is about keys that the network does not have.
    cause = finding.removeprefix(key).lstrip(".: ").partition("; ")[0]
    return f"{subject}: {cause}; {remedy}"
