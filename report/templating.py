"""Fill a page template, escaping whatever is put into it."""

import base64
import hashlib
import json
import re
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from ghive.report import wording
from ghive.store.keys import in_words
from ghive_lib.wording import counted, in_prose

_SCRIPTS = ("numbers", "downloads", "table", "samples", "plots", "explorer")


@cache
def scripts() -> list[str]:
    """BokehJS as the bokeh package ships it, which is slow to import; and then our own."""
    spec = find_spec("bokeh")
    assert spec
    assert spec.origin
    bundles = Path(spec.origin).parent / "server" / "static" / "js"
    own = files(__package__) / "scripts"
    texts = [(bundles / f"{name}.min.js").read_text("utf-8") for name in ("bokeh", "bokeh-api")]
    texts.append("\n".join((own / f"{name}.js").read_text("utf-8") for name in _SCRIPTS))
    return [re.sub(r"[^\x00-\x7f]+", _as_escapes, text) for text in texts]


def _as_escapes(found: re.Match[str]) -> str:
    return json.dumps(found[0]).strip('"')


def fill(template: str, scripted: bool = False, **values: Any) -> str:
    """Render one of this package's templates. A whole page needs `provenance`, under headings."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=wording.number,
        probability=wording.probability,
        share=wording.share,
        counted=counted,
        in_prose=in_prose,
        in_words=in_words,
        commas="{:,}".format,
        base64=lambda content: base64.b64encode(content).decode(),
    )
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    texts = scripts() if scripted else []
    # The page's security policy lets the browser run these scripts and no other.
    digests = (base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in texts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"
    pieces = environment.get_template(template).generate(
        style=Markup(style), scripts=[*map(Markup, texts)], allowed=Markup(allowed), **values
    )
    # One wider character would make Python hold a large page in two to four times the memory.
    return "".join(
        piece if piece.isascii() else piece.encode("ascii", "xmlcharrefreplace").decode()
        for piece in pieces
    )
