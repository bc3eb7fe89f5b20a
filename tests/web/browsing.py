"""What a visitor does and sees."""

import base64
import json
import zlib

from playwright.sync_api import expect

import shamble


def plotted(page, chart):
    """Each named line's values."""
    traces = page.locator(chart).first.evaluate("chart => chart.data.map(t => [t.name, t.y])")
    return {name: values for name, values in traces if name}


def recipe(page):
    page.click("#recipe")
    command = page.locator("#command").inner_text()
    model = page.locator("#sheet pre").last.inner_text()
    page.keyboard.press("Escape")
    return command, shamble.load(model)


def link_of(page):
    page.click("#link")
    address = page.input_value("#address")
    page.keyboard.press("Escape")
    return address


def forged_link(view, screen):
    packed = base64.urlsafe_b64encode(zlib.compress(json.dumps(screen).encode())).decode()
    return f"/#{view}?{packed.rstrip('=')}"


def drop(page, name, text):
    files = page.evaluate_handle(
        "([name, text]) => { const d = new DataTransfer(); d.items.add(new File([text], name)); "
        "return d; }",
        [name, text],
    )
    page.dispatch_event("body", "drop", {"dataTransfer": files})


def current(page, card):
    expect(found := page.locator(f"{card}:not(.stale)")).to_be_visible()
    return found


def open_malta(page):
    page.goto(forged_link("map", {"country": "MT"}))
    expect(page.locator("#map-status")).to_contain_text("thousand made-up people")


def run_to_the_end(page):
    page.click("#go")
    expect(page.locator("#map-status")).to_contain_text("luck matters")
