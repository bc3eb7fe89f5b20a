"""Write the manual's tables of methods and engines from those in the code: make manual"""

import re
from pathlib import Path

from shamble.engines.table import ENGINES
from shamble.inference.method import Traits
from shamble.inference.methods import METHODS, choose_method

PAGE = Path(__file__).parent.parent / "docs" / "fitting.md"


def table(headings, rows):
    lines = [f"| {' | '.join(row)} |\n" for row in (headings, *rows)]
    return "".join([lines[0], "|---" * len(headings) + "|\n", *lines[1:]])


def pairing(engine, method):
    is_default = method == choose_method(None, engine, Traits())
    return "default" if is_default else "–" if method.obstacle(engine, Traits()) else "yes"


def updated(text):
    methods = [[f"`{m.name}`", m.needs.value, m.evidence.value, m.use] for m in METHODS]
    engines = [
        [
            f"`{e.name}`" + (f" on a {e.structure}" if e.structure else ""),
            *(pairing(e, m) for m in METHODS),
        ]
        for e in ENGINES
    ]
    for new in (
        table(["Method", "Needs", "Evidence", "Use it"], methods),
        table(["Engine", *(row[0] for row in methods)], engines),
    ):
        start = re.escape(new[: new.index(" |") + 2])
        text = re.sub(rf"(?m)^{start}.*\n(\|.*\n)+", lambda _, new=new: new, text)
    return text


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
