"""From counts to an answer, in a real browser. All these counts are made up."""

import re

import numpy as np
import pandas as pd
from playwright.sync_api import expect

import shamble
from tests.support import ROOT
from tests.web.browsing import (
    current,
    drop,
    link_of,
    recipe,
)

DAYS = pd.date_range("2020-03-01", periods=30)
DOUBLING = "day,zombies\n" + "\n".join(f"{day},{5 * 2**day}" for day in range(1, 9))


def wide_file():
    """Running totals for 263 places, all growing but the last."""
    rates = np.append(np.full(262, 0.1), -0.1)[:, None]
    daily = np.random.default_rng(1).poisson(300 * np.exp(rates * np.arange(len(DAYS))))
    names = [*(f"Land {n}" for n in range(262)), "Zürich"]
    totals = pd.DataFrame(daily.cumsum(axis=1), names, DAYS.strftime("%Y-%m-%d"))
    return totals.to_csv(index_label="Country")


def test_what_is_happening(visit):
    (page := visit()).goto("/#model")
    expect(page.locator("#equations")).not_to_be_empty()
    drop(page, "world.csv", wide_file())
    expect(current(page, "#now-answer")).to_contain_text("The outbreak is growing.")
    expect(page.locator("#now-kind")).to_have_value("totals")
    page.fill("#now-place-0-search", "zuri")
    page.keyboard.press("Enter")
    expect(page.locator("#now-answer.stale")).to_be_visible()
    expect(current(page, "#now-answer")).to_contain_text(re.compile(r"Zürich.*shrinking", re.S))
    answer = page.inner_text("#now-answer .answers")
    assert 0.45 < float(answer.split()[0]) < 0.75  # a gamma generation time gives 0.58
    with page.expect_download() as report:
        page.click("#now-report")
    assert "Today is day 30 (30 Mar 2020)" in report.value.path().read_text("utf-8")
    (other := visit()).goto(link_of(page))
    page.reload()
    for each in (page, other):
        expect(each.locator("#now-answer .answers")).to_have_text(answer, use_inner_text=True)


def test_a_doubt_about_the_trend_asks_for_no_change_of_model(visit):
    counts = np.random.default_rng(1).poisson(500, 100)
    counts[40] = 0
    (page := visit()).goto("/#now")
    drop(page, "gap.csv", pd.Series(counts, range(1, 101), name="cases").to_csv(index_label="day"))
    verdict = current(page, "#now-answer").locator(".verdict")
    expect(verdict).to_contain_text(re.compile(r"explain the count of 0 .* Check the data\."))


def test_advice_points_to_a_control_that_mends_the_fault(visit):
    rows = [f"{day},{20 + day % 3}" for day in (*range(1, 21), 11)]
    (page := visit()).goto("/#now")
    drop(page, "repeat.csv", "\n".join(["day,cases", *rows]))
    page.locator("#now-status .pointer").click()
    expect(page.locator("#now-status")).not_to_contain_text("--")
    page.keyboard.press("Space")
    expect(page.locator("#now-source [name=add_up]")).to_be_checked()
    expect(current(page, "#now-answer").locator(".verdict")).to_contain_text("model")


def test_is_it_safe(visit):
    (page := visit()).goto("/#safe")
    expect(page.locator("#counts-status")).to_contain_text("Read 5 rows")
    page.click("#fit")
    expect(page.locator("#safety")).to_contain_text(re.compile(r"Yes, but only until day 1[012]\."))
    expect(page.locator("#answers")).to_contain_text(re.compile("3[6-9]%the chance of fewer than"))
    page.fill("#limit", "20")
    page.keyboard.press("Tab")
    expect(page.locator("#safety")).to_contain_text("No, and not by day 55")
    held = []
    page.route("**/api/forecast", lambda route: held.append(route), times=1)
    page.get_by_label("Cure (of every 100, each day)", exact=True).fill("20")
    expect(page.locator("#answer-card.stale .stale-note")).to_be_visible()
    for _ in range(500):
        page.wait_for_timeout(0 if held else 20)
    held[0].continue_()
    expect(page.locator("#answers strong").first).to_have_text(re.compile("6[4-8]%"))
    assert min(page.evaluate("outlook.children[1].data[0].y")) == 0  # the counts' lower band
    assert "--with cure --set efficacy=0.2" in recipe(page)[0]
    with page.expect_download() as report:
        page.click("#get-report")
    assert "Beside the baseline" in report.value.path().read_text("utf-8")
    with page.expect_download() as fit:
        page.click("#get-fit")
    assert shamble.load_fit(fit.value.path()).counts.columns["zombies"][0] == 123
    answer = page.inner_text("#answers")
    (other := visit()).goto(link_of(page))
    page.reload()
    for each in (page, other):
        expect(each.locator("#answers")).to_have_text(answer, use_inner_text=True)

    page.fill("#counts", DOUBLING)
    expect(page.locator("#answer-card.stale")).to_contain_text("out of date")
    page.click("#fit")
    card = current(page, "#answer-card")
    assert card.inner_text().split("\n")[1].startswith("This model misses")
    for figures in ("#answers", "#safety", "#efforts"):
        expect(page.locator(figures)).to_be_hidden()
    assert "--" not in card.inner_text()


def test_a_disease_under_two_models(page):
    page.goto("/#safe")
    page.set_input_files("#file", ROOT / "examples/school/in_bed.csv")
    page.click("#reading-panel summary")
    page.fill("#reading [name=last]", "1978-01-29")
    page.keyboard.press("Tab")
    expect(page.locator("#counts-status")).to_contain_text("Read 8 rows")
    for title in ("Humans fight back", "One wave, then immunity", "A wait before infecting"):
        page.get_by_label(title).click()
    page.get_by_label("Column of infected").select_option("in_bed")
    page.click("#fit")
    expect(page.locator("#answer-card .verdict")).to_contain_text("rests on there being 1,000")
    page.fill("#population", "763")
    page.click("#fit")
    expect(page.locator("#safety")).to_contain_text("763 people in all")
    expect(page.locator("#comparison")).to_contain_text("Bayes factor")
    expect(page.locator("#answers")).to_contain_text("fewer than 100 people who are infectious")
    expect(page.locator("#efforts .slider")).to_contain_text(
        ["Fewer contacts", "Quarantine", "Vaccine"]
    )
    expect(page.locator("#efforts")).not_to_contain_text("Soldiers")
    page.select_option("#amount", "typed")
    page.fill("#chance", "ever(I > 9000)")
    page.keyboard.press("Tab")
    expect(page.locator("#safety")).to_contain_text("chance that ever(I > 9000)")


def test_every_series_is_offered_and_errors_open_their_control(page):
    page.goto("/#safe")
    expect(page.locator("#counts-status")).to_contain_text("Read 5 rows")
    drop(page, "world.csv", wide_file())
    expect(page.locator("#counts-status")).to_contain_text("263 series")
    expect(page.locator("#column-1 option")).to_have_count(264)
    page.fill("#column-1-search", "zürich")
    expect(page.locator("#column-1 option")).to_have_text(["not counted", "Zürich"])

    page.fill("#counts", "day,zombies\n1,4\n1,5\n2,7")
    expect(page.locator("#counts-status.error")).to_contain_text("use Add up rows of the same day")
    expect(page.locator("#reading [name=add_up]")).to_be_visible()
    page.click("#counts-status button")
    page.keyboard.press("Space")
    expect(page.locator("#counts-status")).to_contain_text("Read 2 rows")
