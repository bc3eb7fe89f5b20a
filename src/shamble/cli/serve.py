import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from shamble.cli import console
from shamble.cli.options import Open
from shamble.cli.output import open_in_browser
from shamble.common.errors import ShambleError, whole_number
from shamble.common.options import Form, Option
from shamble.common.words import quoted


def serve(
    switches: Annotated[
        Sequence[str], Option("As in Zombie Sim.", "[/MOVIE] [/UNDEAD]", form=Form.POSITIONAL)
    ] = (),
    port: Annotated[int, Option("0 takes any free port.", "P")] = 8765,
    host: Annotated[
        str, Option("Any address but this machine's own needs a token.", "ADDRESS")
    ] = "127.0.0.1",
    config: Annotated[
        Path | None, Option("Take the presets and cities from this file.", "z_conf.xml")
    ] = None,
    movie: Annotated[bool, Option("Save each frame here, as gui_RUN_FRAME.png.")] = False,
    undead: Annotated[bool, Option("Show the button that gives the preset line.")] = False,
    open_page: Open = True,
) -> None:
    """Open the exhibit and the workbench in a browser."""
    given = {switch.upper() for switch in switches}
    for unknown in given - {"/MOVIE", "/UNDEAD"}:
        raise ShambleError(f"serve takes /MOVIE and /UNDEAD, not {quoted(unknown)}.")
    whole_number("--port", port, 0, 65535)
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
