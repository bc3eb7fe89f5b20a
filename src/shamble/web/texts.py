"""Models that arrive from a browser: only ever text, and never the name of a file."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from shamble.common.errors import ShambleError
from shamble.model import catalogue
from shamble.model.model import Model
from shamble.model.sources.document import parse_layer
from shamble.model.sources.layers import ready_layer
from shamble.model.sources.named_files import named_files

MAX_STATES = 100
MAX_DAYS = 1000
MAX_RATE_SIZE = 20_000

DaysField = Annotated[float, Field(gt=0, le=MAX_DAYS)]
Short = Annotated[str, Field(max_length=300)]
SeedField = Annotated[int, Field(ge=0, lt=2**53)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ModelText(Body):
    text: Annotated[str, Field(max_length=50_000)]
    parameters: Annotated[dict[Short, float], Field(max_length=200)] = {}
    drift: bool = False
    """Let transmission drift, unless something does already."""

    def load(self) -> Model:
        name = next(
            (name for name in catalogue.names() if catalogue.text(name) == self.text), "model.toml"
        )
        layer = parse_layer(name, self.text)
        for table, *_, key in named_files(layer.tables):
            raise ShambleError(
                f"Here, {key} in [{table}] cannot name a file. Use the command line for that."
            )
        model = Model([layer])
        if (
            sum(model.parts.stages.values()) > MAX_STATES
            or sum(flow.rate.size for flow in model.parts.flows.values()) > MAX_RATE_SIZE
        ):
            raise ShambleError(
                f"Here, a model may have {MAX_STATES} compartments, and {MAX_RATE_SIZE:,} terms in "
                "its rates."
            )
        if self.drift and not model.parts.drifts:
            model = with_ready(model, "drift")
        return model.with_parameters(**self.parameters) if self.parameters else model


def with_ready(model: Model, overlay: str) -> Model:
    """Never a file of that name, which may lie in the server's folder."""
    return Model([*model.document.layers, ready_layer(overlay, model.parts)])
