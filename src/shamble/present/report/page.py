"""A self-contained HTML page: no scripts, and nothing fetched from anywhere."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass

import jinja2

from shamble.common.version import __version__
from shamble.present.plots.plot import Drawing, drawn
from shamble.present.text.pieces import Answer, Grid


@dataclass(frozen=True)
class Picture:
    drawing: Drawing
    description: str

    @property
    def address(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(drawn(self.drawing, "svg")).decode()


@dataclass(frozen=True)
class CodeBlock:
    text: str
    folded_under: str = ""


Content = str | Picture | Grid | CodeBlock


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Content]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str = ""
    lede: str = ""
    miss: str = ""
    """If there is one, it comes first, and the answers lose their place of honour."""
    answers: Sequence[Answer] = ()
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("shamble.present.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        return templates.get_template("page.html").render(page=self, version=__version__)
