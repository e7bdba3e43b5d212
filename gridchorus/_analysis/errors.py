"""The three ways in which the analysis declines to answer."""

from gridchorus._errors import InputError


class NeedsRun(InputError):
    """Only a run can find the operating point, and `cause` says why."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"the operating point cannot be solved for: {cause}; use `gridchorus run`")
        self.cause = cause


class NotSmooth(NeedsRun):
    """A controller has no derivative, or no fixed set of states."""


class NoModel(InputError):
    """The grid has no linear model, or none that can be computed."""
