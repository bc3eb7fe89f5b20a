"""The inner interface of a model: what the engines and the other layers work from."""

from collections.abc import Sequence
from functools import cached_property

from shamble.common.files import Input
from shamble.model.checking.build import build
from shamble.model.expressions.expression import Expr
from shamble.model.reproduction import reproduction_number
from shamble.model.sources.document import Document, Layer
from shamble.model.sources.named_files import file_named, key_of_file, named_files


class CheckedModel:
    """Nothing here is promised to users, whose interface is `Model`."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self.document = Document(layers)
        """The tables as they were written, each entry traced to its file and line."""
        self.parts = build(self.document)
        """What those tables mean."""

    @property
    def files(self) -> dict[str, Input]:
        """The files that it names, by their keys; and their sidecars, by their names."""
        files = {
            key_of_file(place): file_named(self.document, place, name)
            for place, name in named_files(self.document.tables).items()
        }
        return files | {
            sidecar.name: sidecar for file in files.values() for sidecar in file.sidecars
        }

    @cached_property
    def reproduction_number(self) -> Expr | None:
        return reproduction_number(self.parts)
