"""Starting the server."""

import logging
import secrets
import socket
import threading
from collections.abc import Callable
from pathlib import Path

import uvicorn

import shamble
from shamble.common.diagnostics import collected_notes
from shamble.common.errors import ShambleError
from shamble.model.loading import ZOMBIE_SIM, load_config
from shamble.web.app import make_app
from shamble.web.guard import is_loopback
from shamble.web.scenarios import MapScenario


def serve(
    host: str,
    port: int,
    config: Path | None,
    movie: bool,
    undead: bool,
    announce: Callable[[str], None],
) -> None:
    """Run until Ctrl-C. `announce` is given the link, once it can be opened."""
    presets = load_config(config or ZOMBIE_SIM)
    token = None if is_loopback(host) else secrets.token_urlsafe(16)
    for name in presets.presets:
        presets.overlay(name)
    app = make_app(presets, token, Path.cwd() if movie else None, undead)
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise ShambleError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Try another --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    name = (
        socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    )
    announce(f"http://{name}:{listener.getsockname()[1]}/" + (f"?token={token}" if token else ""))
    threading.Thread(target=_warm_up, daemon=True).start()
    settings = uvicorn.Config(
        app,
        log_level=logging.WARNING,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=1,
        proxy_headers=False,
    )
    uvicorn.Server(settings).run([listener])


def _warm_up() -> None:
    """So that the first visitor need not wait for the compiler."""
    scenario = MapScenario(
        schools=True, values={"k_r0": 2, "h_inf": 1, "h_latent": 1, "n_seeds": 9, "k_cut": 800}
    )
    for _ in shamble.frames(scenario.load(), 3):
        pass
    shamble.simulate("sir", 1)
    with collected_notes():
        steady = {"day": range(1, 15), "cases": [20] * 14}
        shamble.forecast(shamble.fit("trend", steady, seed=1, threads=1), 1)
