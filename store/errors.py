"""What the store raises."""


class StoreError(ValueError):
    """The store, or the run asked for, cannot be used; the message says what to do."""


class DamageError(RuntimeError):
    """A stored file is missing, or is not what was written."""
