"""Lists and suggestions for messages."""

import difflib
from collections.abc import Iterable, Sequence

import numpy as np

from ghive_lib.errors import InputError


def listing(names: Iterable[object], most: int = 5) -> str:
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def positions(names: Iterable[str], known: Sequence[str] | np.ndarray, kind: str) -> np.ndarray:
    """Find each name among `known`, or refuse it and suggest the nearest."""
    index = {name: position for position, name in enumerate(known)}
    found = []
    for name in names:
        if name not in index:
            nearest = difflib.get_close_matches(str(name), list(index), n=1)
            hint = f"Did you mean {nearest[0]!r}?" if nearest else f"There are {listing(known)}."
            raise InputError(f"There is no {kind} {name!r}. {hint}")
        found.append(index[name])
    return np.array(found, dtype=int)
