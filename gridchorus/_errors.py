"""The errors that users meet."""


class InputError(Exception):
    """A scenario, option or folder is wrong. The text names place, cause and remedy; commands exit 2."""
