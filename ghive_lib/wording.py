"""Lists and suggestions for messages."""

import difflib
from collections.abc import Iterable

from ghive_lib.errors import InputError


def quote(text: object) -> str:
    """Quote a user's text, shortened, with control characters made visible."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def in_prose(items: Iterable[object], most: int | None = None) -> str:
    """Join as "a, b and c", or as "a, b and 5 more" past `most`."""
    words = [str(item) for item in items]
    if most is not None and len(words) > most:
        words[most:] = [f"{len(words) - most:,} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def listing(names: Iterable[object], most: int = 6) -> str:
    """A user's names, quoted."""
    quoted = [quote(name) for name in names]
    return in_prose(quoted, most) if len(quoted) > most else ", ".join(quoted)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(wanted: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known name or, if none is near, the first few."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    if nearest := difflib.get_close_matches(wanted.casefold(), folded, n=1):
        return f"Did you mean {quote(folded[nearest[0]])}?"
    return f"Choose from {listing(names, 12)}." if names else "There are none to choose from."


def positions(names: Iterable[str], known: Iterable[str], kind: str) -> list[int]:
    """Find each name among `known`, or refuse it and suggest the nearest."""
    index = {name: position for position, name in enumerate(known)}
    try:
        return [index[name] for name in names]
    except KeyError as error:
        name = error.args[0]
        raise InputError(f"There is no {kind} {name!r}. {suggestion(str(name), index)}") from None
