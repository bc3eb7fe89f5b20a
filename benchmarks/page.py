"""The page in headless Chromium, which shares the cores with the server."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import psutil
from playwright.sync_api import expect

from benchmarks.common import report
from tests.web.conftest import chromium, serving

FLU = {"values": {"k_r0": 1.8, "h_inf": 3, "h_latent": 1.5, "n_seeds": 20, "k_cut": 800}}
WATCH_THE_MAP = """() => {
  const pen = CanvasRenderingContext2D.prototype, draw = pen.drawImage, seen = new WeakSet();
  window.drawn = [];
  pen.drawImage = function (image, ...rest) {
    if (!seen.has(image)) seen.add(image), drawn.push(performance.now());
    draw.call(this, image, ...rest);
  };
  window.pressed = performance.now();
  document.querySelector("#go").click();
}"""
MOVE_A_SLIDER = """(value) => new Promise((done) => {
  const slider = document.querySelector("[type=range][aria-label^=beta]");
  const start = performance.now();
  document.querySelector("#curves").once("plotly_afterplot", () => done(performance.now() - start));
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
})"""


def run(client, scenario):
    """The seconds to the first word from the server, and whether the run finished."""
    start = time.perf_counter()
    with client.stream("POST", "api/map/run", json=scenario) as response:
        times, lines = zip(
            *((time.perf_counter(), line) for line in response.iter_lines()), strict=True
        )
    return times[0] - start, "result" in json.loads(lines[-1])


with (
    serving() as (server, link),
    httpx.Client(base_url=link, timeout=600, trust_env=False) as client,
):
    run(client, FLU | {"schools": True})
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        page.goto(link)
        expect(page.locator("#go")).to_be_enabled(timeout=60_000)
        page.evaluate(WATCH_THE_MAP)
        expect(page.locator("#map-status")).to_contain_text("luck matters", timeout=60_000)
        drawn = np.array(page.evaluate("drawn.map((time) => time - pressed)"))[1:] / 1000
        report("from Go to the map's second day, s", drawn[1], target=1, at_most=True)
        report("frames a second", (len(drawn) - 1) / np.ptp(drawn), target=25)
        report("  over the slowest 30 frames", 30 / (drawn[30:] - drawn[:-30]).max(), target=25)
        page.goto(f"{link}#model")
        expect(page.locator("#curves .trace").first).to_be_attached()
        delays = [
            page.evaluate(MOVE_A_SLIDER, value) for value in np.linspace(0.3, 1.5, 40).tolist()
        ]
        report("a slider redraws an ODE, median ms", np.median(delays), target=100, at_most=True)
        report("  at worst", max(delays))

    with ThreadPoolExecutor(20) as pool:
        waits, finished = zip(
            *pool.map(lambda _: run(client, FLU | {"days": 60}), range(20)), strict=True
        )
    report("of 20 clients at once, those served", sum(finished), target=20)
    report("  longest wait for a frame or a place in the queue, s", max(waits))

    memory = []
    for seed in range(200):
        run(client, {"values": FLU["values"] | {"seed1": seed}, "days": 30})
        memory.append(psutil.Process(server.pid).memory_info().rss / 2**20)
    report("the server's memory over runs 21 to 40, MB", np.mean(memory[20:40]))
    report(
        "  over runs 181 to 200, as a ratio",
        np.mean(memory[180:]) / np.mean(memory[20:40]),
        target=1.1,
        at_most=True,
    )
