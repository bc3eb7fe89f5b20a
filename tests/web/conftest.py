import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright


@contextmanager
def serving(*flags, folder=None):
    """A real server on a free port of this machine, as its process and its link."""
    command = [sys.executable, "-m", "shamble", "serve", "--port", "0", *map(str, flags)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as server:
        try:
            yield server, server.stdout.readline().split()[-1]
        finally:
            server.kill()


@contextmanager
def chromium():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not path:
        (pytest.fail if os.environ.get("SHAMBLE_NEEDS_BROWSER") else pytest.skip)(
            "Chromium is not on the path."
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-gpu", "--disable-quic"]
        )


@pytest.fixture(scope="session")
def link():
    with serving("/UNDEAD") as (_, link):
        yield link


@pytest.fixture
def client(link):
    with httpx.Client(base_url=link, timeout=200, trust_env=False) as client:
        yield client


@pytest.fixture
def visit(link):
    """It opens pages that share nothing. None may log an error, or ask anything of another host."""
    faults = []
    expect.set_options(timeout=120_000)
    own = (link, "blob:", "data:")

    def new_page(width=1400, height=900, **options):
        size = {"width": width, "height": height}
        page = browser.new_page(base_url=link, viewport=size, **options)
        page.set_default_timeout(120_000)
        page.on("console", lambda message: is_fault(message) and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        return page

    with chromium() as browser:
        yield new_page
    assert not faults


def is_fault(message):
    """The server's refusals are shown on the page, but the browser logs them too."""
    return message.type == "error" and not re.search("status of 4(00|22)", message.text)


@pytest.fixture
def page(visit):
    return visit()
