"""Printing. Whatever is printed is text: a user's names are never markup or escape codes."""

import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_UNWRAPPED = 10_000


def console(*, stderr: bool = False) -> Console:
    found = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not found.is_terminal:
        found.width = _UNWRAPPED  # so that a log or a pipe gets whole lines
    return found


def visible(text: object) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def plain(text: object, style: str = "") -> Text:
    return Text(visible(text), style=style)


def say(text: object = "", style: str = "", *, stderr: bool = False) -> None:
    console(stderr=stderr).print(plain(text, style), soft_wrap=True)


def heading(title: str, style: str = "") -> None:
    say()
    say(title, f"bold {style}")


def bullets(title: str, sentences: Sequence[str], style: str = "") -> None:
    if sentences:
        heading(title, style)
        for sentence in sentences:
            say(f"  - {sentence}")


def table(columns: Sequence[str], rows: Iterable[Sequence[object]], header: bool = True) -> None:
    """Columns whose names start with ">" are aligned to the right."""
    grid = Table(box=None, show_header=header, header_style="dim", padding=(0, 0, 0, 2))
    for name in columns:
        justify: Any = "right" if name.startswith(">") else "left"
        grid.add_column(plain(name.removeprefix(">")), justify=justify, overflow="fold")
    for row in rows:
        grid.add_row(*map(plain, row))
    screen = console()
    with screen.capture() as captured:
        screen.print(grid)
    for line in captured.get().splitlines():
        print(line.rstrip())


def pairs(title: str, rows: Iterable[tuple[object, object]]) -> None:
    if rows := list(rows):
        heading(title)
        table(["name", "value"], rows, header=False)


def answer(found: Any, as_text: Callable[[Any], None], as_json: bool) -> None:
    if as_json:
        print(json.dumps(_finite(found), indent=2, allow_nan=False))
    else:
        as_text(found)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{2 if seconds < 1 else 1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def size(count: float) -> str:
    for unit in ("B", "kB", "MB"):
        if count < 999.5:
            return f"{count:.0f} {unit}"
        count /= 1000
    return f"{count:.1f} GB"
