"""The map, in a real browser."""

import re

from playwright.sync_api import expect

import shamble
from tests.web.browsing import (
    link_of,
    open_malta,
    plotted,
    recipe,
    run_to_the_end,
)


def set_slider(page, label, value):
    page.get_by_label(f"{label}, exactly", exact=True).first.fill(str(value))


def test_a_run_is_the_one_that_its_recipe_makes(page):
    open_malta(page)
    page.select_option("#preset", "Zombies")
    page.click("text=Seeding")
    page.select_option("#start", "Mosta")
    run_to_the_end(page)
    expect(page.locator("#runs")).to_contain_text(re.compile(r"Zombies\s*9\d(\.\d)?% infected"))
    expect(page.locator("#reached")).to_contain_text(re.compile(r"It reached \S.* \(on day \d"))
    cases = float(shamble.simulate(recipe(page)[1])["cases"].sum())
    assert plotted(page, "#cumulative")["Zombies"][-1] == cases + 10
    page.fill("#replay", "7")
    expect(page.locator("#map-day")).to_have_text("Day 7")

    page.select_option("#click", "clinic")
    page.click("#zoom-in")
    page.locator("#map").press("Enter")
    expect(page.locator("#clinic")).to_have_value(re.compile(r"14\.\d\d, 35\.\d\d"))
    page.fill("#preset-name", "<b>Mine</b>")
    page.click("#save-preset")
    page.click("#preset-line")
    expect(page.locator("#line")).to_contain_text('i_pc="70"')
    page.reload()
    expect(page.locator("#preset option").last).to_have_text("<b>Mine</b>")


def test_vaccination_says_whom_it_reaches_and_numbers_are_real_people(page):
    page.goto("/")
    expect(page.locator("#map-status")).to_contain_text("71.3 million made-up people")
    expect(page.get_by_label("First cases (people), exactly")).to_have_value("200")
    page.click("text=Interventions")
    page.select_option("#clinic", "Leeds")
    set_slider(page, "Vaccinated (% of those there)", 100)
    reach = page.locator("#panels .reach")
    expect(reach).to_have_text(re.compile(r"Only (2\.\d%) of the country.*so \1 of everyone"))
    page.select_option("#clinic", "nowhere")
    expect(reach).to_have_text("Nobody is vaccinated.")
    expect(page.get_by_label("Vaccinated (% of those there), exactly")).to_have_value("0")
    set_slider(page, "Vaccinated (% of those there)", 100)
    expect(reach).to_have_text("Across the whole country.")
    run_to_the_end(page)
    expect(page.locator("#runs")).to_contain_text(
        re.compile(r"100% vaccinated\s*Stopped at 200 cases")
    )


def test_acting_while_it_runs_and_effective_r(page):
    open_malta(page)
    page.click("#go")
    page.wait_for_function("() => replay.max > 24 && !pause.click()")
    (known,) = ([*filter(None, each)] for each in plotted(page, "#effective").values())
    assert 1.5 < min(known) <= max(known) < 2.1
    page.click("#close-schools")
    expect(page.locator("#close-schools")).to_have_text("Open the schools")
    page.reload()  # in the middle of the run
    expect(page.locator("#map-status")).to_contain_text("luck matters")
    ((name, daily),) = plotted(page, "#daily").items()
    day = int(re.fullmatch(r"Schools closed on day (\d+)", name)[1])
    runs = shamble.simulate(recipe(page)[1]).sel(run=0)
    assert runs["cases"].values.tolist() == daily
    assert runs["cases_school"][day + 1 :].sum() == 0 < runs["cases_school"][day]
    (ratios,) = plotted(page, "#effective").values()
    assert ratios[-10:] == [None] * 10  # where cases are few
    page.fill("#replay", "3")
    page.click("#vaccinate")
    expect(page.locator("#runs tr").last).to_contain_text("20% vaccinated on day 4")


def test_runs_are_named_kept_and_linked(visit):
    open_malta(page := visit())
    page.check("#simple")
    for share in range(70, 100, 5):
        set_slider(page, "Vaccinated (% of people)", share)
        run_to_the_end(page)
    rows = page.locator("#runs tr")
    expect(rows).to_have_count(6)
    expect(page.locator("#runs-note")).to_contain_text("will replace the first")
    set_slider(page, "Vaccinated (% of people)", 100)
    run_to_the_end(page)
    expect(page.locator("#map-status")).to_contain_text("“70% vaccinated” made room")
    table = rows.all_inner_texts()
    assert re.search(r"75% vaccinated\s+Stopped at \d+ cases", table[0])
    (other := visit()).goto(link_of(page))
    page.reload()
    for each in (page, other):
        expect(each.locator("#runs tr")).to_have_text(table, use_inner_text=True)
        expect(each.locator("#simple")).to_be_checked()


def test_it_plays_by_itself_until_touched(page):
    open_malta(page)
    page.check("#idle")
    expect(page.locator("#map-status")).to_contain_text("Playing by itself")
    expect(page.locator("#map-day")).to_contain_text("Day")
    page.keyboard.press("Shift")
    expect(page.locator("#map-status")).to_have_text("It is yours now.")
    expect(page.locator("#runs tr")).to_have_count(0)


def test_go_cannot_be_pressed_before_the_page_is_ready(visit):
    page = visit(java_script_enabled=False)
    page.goto("/")
    assert page.locator("#go").get_attribute("disabled") is not None
