"""What ingest tells the user, and the phrases its sentences share."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field


@dataclass
class Log:
    """Sentences stored with the artifact. They name no file: a renamed file is the same input."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def quote(text: object) -> str:
    """Quote a user's text, shortened, with control characters made visible."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Iterable[object], most: int = 6) -> str:
    items = list(items)
    shown = ", ".join(quote(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def suggestion(wanted: str, known: Sequence[str]) -> str:
    """A sentence with the nearest known name or, if none is near, the first few."""
    folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(wanted.casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {quote(folded[nearest[0]])}?"
    return f"Choose from {listing(known, 12)}." if known else "There are none to choose from."
