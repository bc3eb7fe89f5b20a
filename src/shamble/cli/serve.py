import contextlib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from shamble.cli import console
from shamble.cli.options import Open, text
from shamble.cli.output import open_in_browser
from shamble.common.errors import ShambleError
from shamble.common.words import quoted


def serve(
    switches: Annotated[
        list[str] | None,
        Argument(metavar="[/MOVIE] [/UNDEAD]", help="As in Zombie Sim.", show_default=False),
    ] = None,
    port: Annotated[
        int, Option(help="0 takes any free port.", min=0, max=65535, metavar="P")
    ] = 8765,
    host: Annotated[
        str, Option(help="Any address but this machine's own needs a token.", metavar="ADDRESS")
    ] = "127.0.0.1",
    config: Annotated[
        Path | None, text("Take the presets and cities from this file.", "z_conf.xml")
    ] = None,
    movie: Annotated[
        bool, Option("--movie", help="Save each frame here, as gui_RUN_FRAME.png.")
    ] = False,
    undead: Annotated[
        bool, Option("--undead", help="Show the button that gives the preset line.")
    ] = False,
    open_page: Open = True,
) -> None:
    """Open the exhibit and the workbench in a browser."""
    given = {switch.upper() for switch in switches or ()}
    for unknown in given - {"/MOVIE", "/UNDEAD"}:
        raise ShambleError(f"serve takes /MOVIE and /UNDEAD, not {quoted(unknown)}.")
    from shamble.web import server

    def announce(link: str) -> None:
        console.say(f"Open {link}")
        console.aside("Press Ctrl-C to stop.")
        if open_page:
            open_in_browser(link)

    with contextlib.suppress(KeyboardInterrupt):
        server.serve(
            host, port, config, movie or "/MOVIE" in given, undead or "/UNDEAD" in given, announce
        )
