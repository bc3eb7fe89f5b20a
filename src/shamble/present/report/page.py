"""A self-contained HTML page: nothing is fetched from anywhere."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass

import jinja2

from shamble.common.version import __version__
from shamble.present.plots.plot import Drawing, drawn
from shamble.present.text.pieces import Answer, Grid


def address_of(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


@dataclass(frozen=True)
class Picture:
    drawing: Drawing
    description: str

    @property
    def address(self) -> str:
        return address_of(drawn(self.drawing, "svg"))


@dataclass(frozen=True)
class CodeBlock:
    text: str
    folded_under: str = ""


@dataclass(frozen=True)
class SortableTable:
    grid: Grid
    pictures: Sequence[str] = ()
    """The address of a small one for each row, which then links to the section of its number."""


@dataclass(frozen=True)
class Headlines:
    answers: Sequence[Answer]


Content = str | Picture | Grid | SortableTable | CodeBlock | Headlines


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Content]
    number: int | None = None
    """With one, a table's row links to it, and it is folded."""
    is_folded: bool = False


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str = ""
    lede: str = ""
    today: str = ""
    miss: str = ""
    """If there is one, it comes first, and the answers lose their place of honour."""
    answers: Sequence[Answer] = ()
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()

    @property
    def has_script(self) -> bool:
        blocks = (block for section in self.sections for block in section.blocks)
        return any(isinstance(block, SortableTable) for block in blocks)

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("shamble.present.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        return templates.get_template("page.html").render(page=self, version=__version__)
