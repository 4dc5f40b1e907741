"""Fill a page template, escaping whatever is put into it."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from ghive.report import wording
from ghive.store.keys import in_words
from ghive_lib.wording import counted, in_prose


def fill(template: str, **values: Any) -> str:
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
    style, *scripts = (
        files(__package__).joinpath(name).read_text("utf-8")
        for name in ("page.css", "table.js", "samples.js")
    )
    script = "\n".join(scripts)
    # The page's security policy lets the browser run this script and no other.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    pieces = environment.get_template(template).generate(
        style=Markup(style), script=Markup(script), script_digest=digest, **values
    )
    # One wider character would make Python hold a large page in two to four times the memory.
    return "".join(
        piece if piece.isascii() else piece.encode("ascii", "xmlcharrefreplace").decode()
        for piece in pieces
    )
