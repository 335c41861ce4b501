"""The exception for bad input, which every package may raise."""


class InputError(ValueError):
    """Bad input. Each line of the message names a place, a cause and, where there is one, the way out."""
