import os
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import jaxfdc

NAMES = ["<script>", "</script><img src=x onerror=alert(1)>", "007", "$title", "empty"]
FLOWS = jaxfdc.synthetic_flows(5, 3).set_axis(NAMES, axis=1).assign(empty=np.nan)
PLACES = pd.DataFrame({"gauge": NAMES[:4], "lat": [40, 41, 42, 43], "lon": [-99, -98, -97, -96]})
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def fits():
    return jaxfdc.fit(FLOWS, ["kosugi2", "kosugi3"])


@pytest.fixture
def visit():
    """Open a page offline. It must raise no error and no dialog, and ask for nothing."""
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if chromium is None and not os.environ.get("CI"):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page, trouble = browser.new_context(offline=True).new_page(), []
        for event in ("pageerror", "dialog", "console", "requestfailed"):
            page.on(event, lambda what: trouble.append(what))

        def open_page(path):
            page.goto(path.as_uri())
            page.wait_for_selector("#gauges tbody tr")
            return page

        yield open_page
        assert not trouble


def listed(page):
    return page.locator("#gauges tbody td:first-child").all_text_contents()


def test_the_page_sorts_searches_and_draws_and_names_stay_text(visit, fits, tmp_path):
    jaxfdc.write_report(FLOWS, fits, tmp_path / "r.html", attributes=PLACES, title="<b>Study")
    page = visit(tmp_path / "r.html")
    assert page.input_value("#model") == str(fits.compare()["rank"].argmin())
    page.select_option("#model", label="kosugi3")
    table = fits.to_frame().query("model == 'kosugi3'").sort_values("rmse", ascending=False)
    assert page.text_content("h1") == "<b>Study"
    assert listed(page) == table["gauge"].tolist()
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 3)
    page.get_by_role("button", name="RMSE").click()
    assert listed(page) == [*table["gauge"][-2::-1], "empty"]

    page.fill("#search", "<scr")
    assert listed(page) == ["<script>"]
    page.click("#gauges tbody tr")
    assert page.text_content("#gauge-name") == "<script>"
    page.get_by_role("checkbox", name="kosugi2").check()
    assert page.locator("#curves polyline").count() == 3
    assert drawn_median(page) == pytest.approx(FLOWS["<script>"].median(), rel=0.01)

    assert page.locator("#map circle").count() == 4
    page.locator("#map circle", has_text="007").click()
    assert page.text_content("#gauge-name") == "007"
    page.fill("#search", "no_data")
    page.click("#gauges tbody tr")
    assert "no positive flow" in page.text_content("#curves")


def test_the_page_sorts_and_maps_by_flows_and_errors_and_lines_stay_inside(visit, fits, tmp_path):
    table = fits.to_frame().query("model == 'kosugi2'").filter(regex="^(?!error_)")
    table = table.assign(b=table["b"] * [4, 1, 1, 0.2, 1], rmse=0.5)  # as saved before errors were
    off = jaxfdc.Fits(table, [jaxfdc.models.kosugi2])
    jaxfdc.write_report(FLOWS, off, tmp_path / "r.html", attributes=PLACES)
    page = visit(tmp_path / "r.html")
    table = off.to_frame(percentiles=5).set_index("gauge")[:4]
    ratio = table["Q5"] / np.nanquantile(FLOWS[NAMES[:4]], 0.95, axis=0, method="hazen")
    page.get_by_role("button", name="Q5", exact=True).click()
    assert listed(page)[:4] == table["Q5"].sort_values(ascending=False).index.tolist()
    page.get_by_role("button", name="Error of Q5", exact=True).click()
    assert listed(page)[:4] == abs(np.log(ratio)).sort_values(ascending=False).index.tolist()
    assert f"{100 * (1 - ratio['$title']):.0f}%" in page.text_content("#gauges")

    page.click("#gauges tbody tr")
    points = page.locator("#curves polyline").last.get_attribute("points").split()
    heights = [float(point.split(",")[1]) for point in points]
    assert min(heights) == 10 and max(heights) <= 335  # the top of the axes, and zero flow
    page.select_option("#colour", label="Error of Q5")
    red, _, blue = map(
        int, page.locator("#map circle", has_text="$title").get_attribute("fill")[4:-1].split(",")
    )
    assert red > 2 * blue  # too low
    assert page.locator("#map polygon").count() >= 1


def drawn_median(page):
    """The observed line's middle point, read off against the axis labels."""
    ticks = page.locator("#curves text[text-anchor=end]").all()[1:]
    heights = [float(tick.get_attribute("y")) - 4 for tick in ticks]
    slope, offset = np.polyfit(heights, np.log10([float(t.text_content()) for t in ticks]), 1)
    points = page.locator("#curves polyline").first.get_attribute("points").split()
    return 10 ** (slope * float(points[len(points) // 2].split(",")[1]) + offset)


def test_five_thousand_gauges_of_twenty_models_stay_small(visit, tmp_path):
    rng = np.random.default_rng(0)
    flows = rng.lognormal(rng.normal(size=5000), rng.uniform(0.4, 2, 5000), (1000, 5000))
    table = jaxfdc.fit(flows).to_frame()
    # Twenty models' worth of curves, all different, without compiling twenty models.
    model = jaxfdc.models.kosugi3
    models = [type(model)(f"m{k}", model.parameters, model._definition) for k in range(20)]
    numbers = ["a", "b", "rmse"]
    copies = [
        table.assign(model=m.name, **(table[numbers] * rng.uniform(1, 1.3, (5000, 3))))
        for m in models
    ]
    places = pd.DataFrame({"gauge": table["gauge"], "lat": rng.uniform(30, 50, 5000), "lon": 1.0})
    table = pd.concat(copies, ignore_index=True)
    fitted = jaxfdc.Fits(table, models).to_frame(percentiles=[5, 50, 95])
    for percent in (5, 50, 95):
        observed = np.quantile(flows, 1 - percent / 100, axis=0, method="hazen")
        table[f"error_Q{percent}"] = fitted[f"Q{percent}"] / np.tile(observed, 20) - 1
    study = jaxfdc.Fits(table, models)
    jaxfdc.write_report(flows, study, tmp_path / "r.html", attributes=places)
    assert (tmp_path / "r.html").stat().st_size < 15e6
    page = visit(tmp_path / "r.html")
    page.click("#next")
    expect(page.locator("#range")).to_have_text("26 to 50 of 5,000")


def test_the_command_fits_or_takes_fits_and_refuses_other_flows(cli, fits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FLOWS.to_parquet("flows.parquet")
    fits.save("fits.csv")
    assert cli("report", "flows.parquet", "--model", "kosugi2,kosugi3", "-o", "a.html").code == 0
    assert cli("report", "flows.parquet", "--fits", "fits.csv", "-o", "b.html").code == 0
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()
    outcome = cli("report", "flows.parquet", "--fits", "fits.csv", "--start", "1992")
    assert outcome.code == 2
    assert "(--start) is none against 1992-01-01" in outcome.err
