"""The command line: a thin face over the API. Heavy imports wait until a command runs."""

import os
import sys
from typing import Annotated

import typer

from shamble.cli import console
from shamble.cli.backtest import backtest
from shamble.cli.compare import compare
from shamble.cli.data import data
from shamble.cli.demo import demo
from shamble.cli.fit import fit
from shamble.cli.forecast import forecast
from shamble.cli.models import models
from shamble.cli.options import with_groups
from shamble.cli.serve import serve
from shamble.cli.simulate import simulate
from shamble.common.errors import ShambleError
from shamble.common.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (demo, models, data, simulate, fit, forecast, compare, backtest, serve):
    app.command()(with_groups(command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"shamble {__version__}")
        raise typer.Exit


@app.callback()
def _shamble(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A workbench for outbreaks, undead or real. Start with: shamble demo"""


def main() -> None:
    # BLAS starts a thread for each core on import, and shamble has no use for them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with console.attached():
        try:
            app(prog_name="shamble")
        except ShambleError as error:
            console.aside(str(error))
            sys.exit(2)
        except MemoryError:
            console.aside("There is not enough memory. Ask for fewer runs, particles or days.")
            sys.exit(2)
