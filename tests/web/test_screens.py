"""Every view on every size of screen, and from links that anyone may have written."""

import base64
import zlib

import pytest
from playwright.sync_api import expect

import shamble
from tests.web.browsing import (
    current,
    forged_link,
    link_of,
    open_malta,
)

CONTROLS = "a, button, input, select, textarea, summary, canvas[tabindex]"
# For each control in sight, what is wrong with it for a finger.
OUT_OF_REACH = """(selector) => [...document.querySelectorAll(selector)].flatMap((each) => {
  if (!each.checkVisibility()) return [];
  const target = each.matches("[type=checkbox], [type=radio]") ? each.closest("label") : each;
  target.scrollIntoView({ block: "center" });
  const [box] = target.getClientRects(), name = each.outerHTML.slice(0, 90);
  const hits = [0.15, 0.5, 0.85].map((across) =>
    document.elementFromPoint(box.left + across * box.width, box.top + box.height / 2));
  if (!hits.every((hit) => target.contains(hit))) return [`covered: ${name}`];
  if (box.left < 0 || box.right > innerWidth) return [`off the screen: ${name}`];
  const isSmall = Math.min(box.width, box.height) < 24 && !each.matches(".pointer");
  return isSmall ? [`small: ${name}`] : [];
})"""
SIDEWAYS = """() => [...document.querySelectorAll("html, body, main, main *")]
  .filter((each) => each.scrollWidth > each.clientWidth + 1 && !each.matches(".wide, textarea"))
  .filter((each) => each.matches("html") || /auto|scroll/.test(getComputedStyle(each).overflowX))
  .map((each) => each.outerHTML.slice(0, 90))"""
WATCH_THE_FOCUS = """(selector) => {
  window.unvisited = new Set([...document.querySelectorAll(selector)].filter((each) =>
    each.checkVisibility() && !each.disabled && !each.matches("[type=radio]:not(:checked)")));
  addEventListener("focusin", ({ target }) => unvisited.delete(target));
  document.querySelector("nav a").focus();
  unvisited.delete(document.activeElement);
  return unvisited.size;
}"""
MARKUP = "<img src=x onerror=alert(1)>"


def assert_usable(page):
    assert page.evaluate(SIDEWAYS) == []
    assert page.evaluate(OUT_OF_REACH, CONTROLS) == []
    for _ in range(page.evaluate(WATCH_THE_FOCUS, CONTROLS) + 8):
        page.keyboard.press("Tab")
    assert page.evaluate("[...unvisited].map((each) => each.outerHTML.slice(0, 90))") == []


@pytest.mark.parametrize("size", [(390, 844), (1024, 768), (1920, 1080)], ids=str)
def test_every_control_can_be_reached(visit, size):
    open_malta(page := visit(*size, has_touch=True))
    page.tap("#go")
    page.wait_for_function("() => replay.max > 9 && !pause.click()")
    for panel in page.locator("#panels summary").all():
        panel.tap()
        assert_usable(page)
    page.tap("#simple")
    assert_usable(page)
    page.tap("nav >> text=What is happening?")
    page.tap("#now-example")
    current(page, "#now-answer")
    page.tap("#now-source summary")
    assert_usable(page)
    page.tap("nav >> text=Is it safe?")
    expect(page.locator("#counts-status")).to_contain_text("Read 5 rows")
    page.tap("#fit")
    current(page, "#answer-card")
    for summary in ("#reading-panel summary", "#converging-card summary"):
        page.tap(summary)
    assert_usable(page)
    page.tap("nav >> text=The model")
    page.select_option("#starter", "munz-quarantine")
    expect(page.locator("#lively")).to_be_visible()
    assert_usable(page)


def as_file(text):
    return {"name": f"{MARKUP}.csv", "content": base64.b64encode(text.encode()).decode()}


def test_what_a_link_holds_stays_text(visit):
    model = shamble.load("sir").to_toml().replace("R = 0", f"R = 0 # {MARKUP}")
    model += '[groups.age]\nnames = ["<b>young", "old"]'
    rows = (f"{day},{place},{20 + day}" for day in range(1, 15) for place in (MARKUP, "Leeds"))
    source = {"file": as_file("\n".join([f"day,town {MARKUP},<b>cases", *rows]))}
    typed = {"typed": f"day,{MARKUP}\n1,123\n2,127\n3,104"}
    labels = {"epidemic": MARKUP, "country": MARKUP}
    scenario = {"country": "MT", "name": MARKUP, "values": {"k_r0": 0, "h_inf": 1, "n_seeds": 1}}
    spots = {"start": {"name": MARKUP, "point": [14.4, 35.9]}}
    screens = {
        "model": ({"text": model}, "#curves"),
        "now": ({"source": source, "picks": {"where": {f"town {MARKUP}": MARKUP}}}, "#now-subject"),
        "safe": ({"source": typed, "choices": {"columns": {"zombies": MARKUP}}}, "#preview"),
        "map": (
            {**scenario, "spots": spots, "runs": [{"scenario": scenario, "labels": labels}]},
            "#runs",
        ),
    }
    for view, (screen, place) in screens.items():
        (page := visit()).goto(forged_link(view, screen))
        expect(page.locator(place)).to_contain_text(MARKUP)
        expect(page.locator("img, .chart b, h2 b, select b")).to_have_count(0)


@pytest.mark.parametrize("view", ["now", "safe", "map", "model"])
def test_a_link_of_the_wrong_shape_does_no_harm(page, view):
    nonsense = {"source": [1], "values": {"__proto__": 1, "k_r0": "x"}, "runs": [None], "text": 7}
    page.goto(forged_link(view, nonsense | {"country": "MT", "starter": "constructor", "mode": 0}))
    assert f"#{view}?" in link_of(page)
    for packed in ("AAAA", base64.urlsafe_b64encode(zlib.compress(b" " * 10**7 + b"{}")).decode()):
        page.goto(f"/#{view}?{packed}")
        expect(page.locator("#sheet-title")).to_have_text("That link is damaged")
        page.keyboard.press("Escape")


def test_a_link_never_holds_the_token(visit):
    (page := visit()).goto("/?token=secret#model")
    expect(page.locator("#equations")).not_to_be_empty()
    assert "secret" not in page.url + link_of(page)
