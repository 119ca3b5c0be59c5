import os
import shutil
from urllib.parse import parse_qs, urlsplit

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

    assert page.locator("#map circle").count() == 1
    page.fill("#search", "")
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


def chosen(page):
    """The gauge of the marked row, which must be that of the curve and of the address."""
    gauge = page.text_content("#gauges .chosen td")
    assert page.text_content("#gauge-name").startswith(gauge)
    assert parse_qs(urlsplit(page.url).fragment)["gauge"] == [gauge]
    return gauge


@pytest.fixture(scope="module")
def monthly(tmp_path_factory):
    """A page on 60 gauges in two units, by month, with the tables of other studies."""
    flows = jaxfdc.synthetic_flows(60, 12).set_axis([f"{k:03}" for k in range(60)], axis=1)
    series = {gauge: own.copy() for gauge, own in flows.items()}
    for gauge, own in series.items():
        own.attrs["unit"] = "ft3/s" if int(gauge) % 3 else "m3/s"
    records = jaxfdc.select(series, months="JJA", start="1992", window=7, by="month")
    names = [f"Rivière {k}" for k in range(59)]
    about = {"Station Name": names, "Latitude": np.linspace(44, 48, 59), "Longitude": 2.0}
    short = flows["001"][:700].rename("intake")
    results = [jaxfdc.change(flows[["007"]], split=1996), jaxfdc.extend(short, flows)]
    results.append(jaxfdc.bootstrap(flows["007"], "empirical").to_frame())
    fits, path = jaxfdc.fit(records, ["kosugi2", "kosugi3"]), tmp_path_factory.mktemp("page")
    attributes = pd.DataFrame(about, flows.columns[:59])
    jaxfdc.write_report(records, fits, path / "r.html", attributes=attributes, results=results)
    return path / "r.html", fits.to_frame(percentiles=95)


def test_the_page_says_what_it_shows(visit, monthly):
    page, table = visit(monthly[0]), monthly[1]
    for words in ("from 1992-01-01", "Jun", "7-day means", "ft3/s, m3/s"):
        assert words in page.text_content("#about")
    assert "differ in unit" in page.text_content("#units")
    assert "1 of 60 gauges has no position" in page.text_content("#map-note")
    assert f"{table['note'].str.contains('far from').sum()} fits" in page.text_content("#far")
    assert page.locator("#group option").all_text_contents() == ["June", "July", "August"]
    page.get_by_role("button", name="Q95", exact=True).click()
    assert all(int(gauge) % 3 for gauge in listed(page))
    assert "(ft3/s)" in page.text_content("#map") and page.locator("#map circle").count() == 59
    page.check("#together")
    assert page.locator("#curves polyline").count() == 3
    page.fill("#search", "007")
    titles = page.locator("h4").all_text_contents()
    assert [title.split()[0] for title in titles] == ["Change,", "Bootstrap", "Extended"]


def test_table_search_map_and_address_keep_to_one_gauge(visit, monthly):
    page = visit(monthly[0])
    page.fill("#search", "riviere 4")
    assert chosen(page) in listed(page) and page.locator("#map circle").count() == 11
    page.fill("#search", "")
    dot = page.locator("#map circle", has_text="030,")
    for _ in range(2):
        dot.dispatch_event("click")
        page.click("#zoom-in")
    assert chosen(page) == "030" and page.locator("#map circle").count() < 25
    assert float(page.get_attribute("#marker", "cy")) == pytest.approx(
        float(dot.get_attribute("cy")), abs=0.1
    )
    page.select_option("#group", label="August")
    page.select_option("#model", label="kosugi2")
    page.reload()
    expect(page.locator("#gauges-heading")).to_have_text("Gauges: kosugi2, August")
    assert chosen(page) == "030"


def test_all_rows_download_with_their_ids_as_text(visit, monthly):
    page, table = visit(monthly[0]), monthly[1]
    with page.expect_download() as download:
        page.click("#download")
    rows = pd.read_csv(download.value.path())
    assert sorted(rows["gauge"]) == sorted('="' + table["gauge"] + '"')
    found = np.sort(rows["Q95 (see unit)"])
    np.testing.assert_allclose(found, np.sort(table["Q95"]), rtol=1e-3)


def test_on_paper_on_a_phone_and_by_keyboard(visit, monthly):
    page = visit(monthly[0])
    page.get_by_role("button", name="Valid").press("Enter")
    expect(page.get_by_role("button", name="Valid")).to_be_focused()
    page.locator("#gauges tbody tr").first.press("ArrowDown")
    page.keyboard.press("Enter")
    assert chosen(page) == listed(page)[1]
    expect(page.locator("#gauges .chosen")).to_be_focused()

    page.set_viewport_size({"width": 390, "height": 800})
    page.locator("#gauges tbody td:first-child").nth(5).click()
    expect(page.locator("#curves")).to_be_in_viewport(ratio=1)
    for figure in ("#curves", "#map"):
        assert page.locator(f"{figure} text").first.bounding_box()["height"] >= 11
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    page.set_viewport_size({"width": 703, "height": 1000})  # A4 within its margins
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert len(listed(page)) == 60
    ends = page.locator("table").evaluate_all("t => t.map(x => x.getBoundingClientRect().right)")
    assert max(ends) <= 703


def test_a_national_model_lists_its_worst_and_a_sample(visit, tmp_path):
    flows = np.random.default_rng(0).lognormal(size=(60, 12_000))
    flows[:25, 11_111] *= 1e-4
    with pytest.warns(jaxfdc.JaxfdcWarning, match="No gauge has a position"):
        jaxfdc.write_report(flows, jaxfdc.fit(flows), tmp_path / "r.html", attributes=PLACES[:2])
    page = visit(tmp_path / "r.html")
    assert "12,000 gauges" in page.text_content("#lead") and "12,000" in page.text_content(
        "#comparison"
    )
    assert "2,000 with the worst fits, and a random sample of 8,000" in page.text_content("#sample")
    assert chosen(page) == "11111" and "--unit" in page.text_content("#units")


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
