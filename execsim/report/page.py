"""Documents as one HTML page that needs no other file."""

import base64
from functools import cache

import jinja2
import pandas as pd

from execsim.report.document import Document, Plot
from execsim.report.formats import is_prose
from execsim.report.plots import render


def to_html(document: Document, *, embedded: bool = False) -> str:
    """Render a whole page, or with `embedded` a fragment for a notebook."""
    return _template().render(document=document, embedded=embedded, image=_image, is_prose=is_prose, frame=pd.DataFrame)


def _image(plot: Plot) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(plot)).decode()


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("execsim.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template("page.html")
