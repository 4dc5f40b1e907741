"""What the library raises and warns with."""


class InputError(ValueError):
    """The data or a setting cannot be used; the message names the cause and the remedy."""


class GhiveWarning(UserWarning):
    """A limit of the method applies to this result."""
