"""The command line: a thin face over the API. Heavy imports wait until a command runs."""

import gc
import os
import sys

import click

from shamble.cli import console
from shamble.cli.backtest import backtest
from shamble.cli.commands import as_command
from shamble.cli.compare import compare
from shamble.cli.data import data
from shamble.cli.demo import demo
from shamble.cli.fit import fit
from shamble.cli.forecast import forecast
from shamble.cli.likelihood import likelihood
from shamble.cli.models import models
from shamble.cli.serve import serve
from shamble.cli.simulate import simulate
from shamble.common.errors import ShambleError
from shamble.common.version import __version__

COMMANDS = (demo, models, data, simulate, fit, likelihood, forecast, compare, backtest, serve)
BAD_INPUT, INTERRUPTED = 2, 130


class _Commands(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return [*self.commands]


@click.group(
    cls=_Commands,
    commands=[*map(as_command, COMMANDS)],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="shamble %(version)s", help="Show the version.")
def app() -> None:
    """A workbench for outbreaks, undead or real. Start with: shamble demo"""


def main() -> None:
    # BLAS starts a thread for each core on import, and shamble has no use for them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage. By default, looking for it takes a fifth of their
    # time.
    gc.set_threshold(100_000)
    with console.attached():
        status = _run()
    gc.freeze()  # so too on the way out
    sys.exit(status)


def _run() -> int:
    try:
        return app.main(prog_name="shamble", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
    except click.Abort:
        return INTERRUPTED
    except ShambleError as error:
        console.aside(str(error))
    except MemoryError:
        console.aside("There is not enough memory. Ask for fewer runs, particles or days.")
    return BAD_INPUT
