"""Each view from end to end, in a real browser."""

import re

from playwright.sync_api import expect

import shamble
from tests.support import ROOT


def plotted(page, chart):
    return page.evaluate(
        f"document.querySelector('#{chart}').data.filter(t => t.name).map(t => [t.name, "
        "t.y.at(-1)])"
    )


def recipe(page):
    page.click("#recipe")
    command, model = (
        page.locator("#command").inner_text(),
        page.locator("#sheet pre").last.inner_text(),
    )
    page.keyboard.press("Escape")
    return command, shamble.load(model)


def test_the_map(page):
    page.goto("/")
    expect(page.locator("#go")).to_be_enabled()
    page.select_option("#country", "Malta")
    expect(page.locator("#map-status")).to_contain_text("thousand made-up people")
    page.select_option("#preset", "Zombies")
    page.click("text=Seeding")
    page.select_option("#start", "Mosta")
    page.click("#go")
    expect(page.locator("#map-status")).to_contain_text(re.compile(r"99\.\d% of people"))
    _, model = recipe(page)
    assert plotted(page, "cumulative") == [["A", float(shamble.simulate(model)["cases"].sum())]]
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
    page.keyboard.press("Escape")
    page.check("#simple")
    page.get_by_label("How catching? (people infected by each case)", exact=True).fill("9")
    page.click("#go")
    page.wait_for_function("() => replay.max > 3 && !document.querySelector('#stop').click()")
    expect(page.locator("#map-status")).to_have_text("Stopped.")
    page.get_by_label("Clear run A").click()
    assert [name for name, _ in plotted(page, "daily")] == ["B"]
    page.reload()
    expect(page.locator("#preset option").last).to_have_text("<b>Mine</b>")


def test_is_it_safe(page):
    page.goto("/#safe")
    expect(page.locator("#counts-status")).to_contain_text("Read 5 rows")
    page.click("#fit")
    expect(page.locator("#answers strong").first).to_have_text(re.compile("3[6-9]%"))
    expect(page.locator("#converging .chart")).to_have_count(5)
    page.fill("#chance", "Z < 20")
    page.get_by_label("Cure (a day)", exact=True).fill("0.2")
    expect(page.locator("#answers strong").first).to_have_text(re.compile("6[4-8]%"))
    assert "--with cure --set efficacy=0.2" in recipe(page)[0]
    with page.expect_download() as report:
        page.click("#get-report")
    assert "Beside the baseline" in report.value.path().read_text("utf-8")
    with page.expect_download() as fit:
        page.click("#get-fit")
    assert shamble.load_fit(fit.value.path()).counts.columns["zombies"][0] == 123


def test_a_file_and_two_models(page):
    page.goto("/#safe")
    content = (ROOT / "examples/school/in_bed.csv").read_bytes().replace(b"in_bed", b"<img src=x>")
    page.set_input_files("#file", {"name": "flu.csv", "mimeType": "text/csv", "buffer": content})
    expect(page.locator("#as-read th").last).to_have_text("<img src=x>")
    page.click("text=Put the reading right")
    page.fill("[name=last]", "1978-01-29")
    page.keyboard.press("Tab")
    expect(page.locator("#counts-status")).to_contain_text("Read 8 rows")
    for name in ("szr", "sir", "seir"):
        page.click(f"#models input[value={name}]")
    page.select_option("#matching [name=infected]", "<img src=x>")
    page.fill("#population", "763")
    page.click("#fit")
    expect(page.locator("#comparison")).to_contain_text("Bayes factor")
    expect(page.locator("#answers")).to_contain_text("I < 100")


def test_the_model(page):
    page.goto("/#model")
    expect(page.locator("#equations")).to_contain_text("dR/dt = gamma·I")
    page.get_by_label("beta", exact=True).fill("0")
    page.wait_for_function("() => document.querySelector('#curves').data?.[0].y.at(-1) === 999")
    assert recipe(page)[1].parameters["beta"] == 0
    text = page.input_value("#model-text")
    page.fill("#model-text", text.replace("gamma * I", "gama * I"))
    expect(page.locator("#problem")).to_contain_text('Did you mean "gamma"')
    expect(page.locator("#gutter .faulty")).to_have_text(
        str(text[: text.index("gamma * I")].count("\n") + 1)
    )
    page.select_option("#starter", "seir")
    expect(page.locator("#diagram circle")).to_have_count(4)
    page.check("[value=exact]")
    expect(page.locator("#run-status")).to_contain_text("fizzled")
    page.check("[value=network]")
    expect(page.locator("#run-status")).to_contain_text("mean degree is 6")
    page.wait_for_function(
        "() => document.querySelector('#curves').data[0].x.at(-1) === 100 && "
        "document.querySelector('#curves').data.length === 4"
    )
    assert page.evaluate("network.getContext('2d').getImageData(0, 0, 300, 300).data.some(Boolean)")
