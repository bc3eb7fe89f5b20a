"""The model view, in a real browser."""

import re

from playwright.sync_api import expect

from tests.web.browsing import (
    current,
    open_malta,
    plotted,
    recipe,
)


def test_the_model(page):
    page.goto("/#model")
    expect(page.locator("#equations")).to_contain_text("dR/dt = gamma·I")
    # At R0 = 2, the peak is 1 - (1 + log 2) / 2 of everyone, and 79.7% are infected.
    expect(page.locator("#model-figures strong")).to_have_text(["2", "154", "796"])
    page.get_by_label("beta (infectious contacts a day)", exact=True).fill("0")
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


def test_groups_drift_and_flat_lines(page):
    page.goto("/#model")
    page.select_option("#starter", "Three ages, who mix unevenly")
    expect(page.locator("#details")).to_contain_text("The infectious, by age")
    assert [*plotted(page, "#details .chart")] == ["child", "adult", "old"]
    page.select_option("#starter", "Transmission that drifts")
    expect(page.locator("#details")).to_contain_text("How beta drifts")
    expect(page.locator("#equations")).to_contain_text("dS/dt = − beta·S·I / N")
    for name in ("munz-latent", "munz-quarantine", "munz-cure"):
        page.select_option("#starter", name)
        expect(page.locator("#flat")).to_be_visible()
        expect(page.locator("#flat")).to_contain_text("take 200 days to turn")
        page.click("#lively")
        expect(page.locator("#flat")).to_be_hidden()
        assert plotted(page, "#curves")["humans"][-1] < 100
        expect(page.get_by_label("rho (turning)", exact=True)).to_have_attribute("max", "10")


def test_an_edited_model_is_kept_and_goes_to_the_fit_and_the_map(page):
    open_malta(page)
    page.click("nav >> text=The model")
    page.select_option("#starter", "szr")
    text = page.input_value("#model-text").replace("# zombies", "# ghouls")
    page.fill("#model-text", text)
    expect(page.locator("#model-key")).to_contain_text("Z: ghouls")
    page.select_option("#starter", "sir")
    page.select_option("#starter", "My edited model")
    expect(page.locator("#model-key")).to_contain_text("Z: ghouls")
    page.click("#to-map")
    expect(page.locator("#preset")).to_have_value("My model")
    mapped = recipe(page)[1]
    assert "1150.0 / N * (beta * S * Z)" in mapped.to_toml()
    page.click("#go")
    expect(page.locator("#runs")).to_contain_text(re.compile(r"My model.*\d cases"))
    page.click("nav >> text=The model")
    page.reload()
    expect(page.locator("#model-text")).to_have_value(text)
    current(page, "#model-answer").locator("#model-figures li").first.wait_for()
    page.click("#to-fit")
    expect(page.get_by_label("My model")).to_be_checked()
    page.click("#fit")
    expect(page.locator("#safety")).to_contain_text("fewer than 100 ghouls")
