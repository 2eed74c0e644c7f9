"""Reports in a real Chromium: by mouse and keyboard, on a phone, without scripts and in print."""

import base64
import io
import itertools
import json
import os
import re
import shutil

import numpy as np
import pandas as pd
import pypdf
import pytest
from matplotlib.colors import to_rgb
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

from pipefit.reports import figures

pytestmark = pytest.mark.xdist_group("demo")
QUIET = """headless disable-gpu disable-quic no-first-run disable-background-networking
disable-component-update disable-sync"""
A4_WIDTH = 718
"""In pixels, less the margins."""


@pytest.fixture(scope="module")
def chromium():
    browser, driver = (
        shutil.which("chromium") or shutil.which("google-chrome"),
        shutil.which("chromedriver"),
    )
    if not (browser and driver):
        pytest.skip("Chromium and its driver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in QUIET.split() + ["no-sandbox"] * as_root:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "WARNING"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


def resize(page, width):
    metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def opened(chromium, path, width=1280, scripts=True):
    chromium.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": not scripts})
    chromium.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    resize(chromium, width)
    chromium.get_log("performance")
    chromium.get(path.as_uri())
    if scripts:
        WebDriverWait(chromium, 60, 0.1).until(lambda page: every(page, "body[data-ready]"))
    return chromium


@pytest.fixture
def page(chromium, demo):
    return opened(chromium, demo / "report.html")


def every(page, selector):
    return page.find_elements("css selector", selector)


def one(page, selector):
    return page.find_element("css selector", selector)


def column(page, place):
    return [cell.text for cell in every(page, f"#pipes td:nth-child({place})")]


def printed(page):
    pdf = pypdf.PdfReader(io.BytesIO(base64.b64decode(page.print_page())))
    return [" ".join(sheet.extract_text().split()) for sheet in pdf.pages]


def tooltips(page):
    """Bokeh draws them inside shadow roots."""
    return page.execute_script("""
        const within = (root) => [...root.querySelectorAll('*')].flatMap((element) =>
            [element, ...(element.shadowRoot ? within(element.shadowRoot) : [])]);
        return within(document).filter((element) => element.matches('.bk-tooltip-content'))
            .map((element) => element.textContent).join('')""")


def test_the_report_asks_nothing_of_the_network(page):
    events = [json.loads(entry["message"])["message"] for entry in page.get_log("performance")]
    urls = [
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    ]
    assert {url.split(":")[0] for url in urls} == {"file", "data"}
    assert page.get_log("browser") == []


def test_page_one_is_a_figure_a_few_numbers_and_three_doubts_at_most(page, demo):
    assert [part.tag_name for part in every(page, "#page-one > *")][:3] == ["h1", "figure", "dl"]
    assert 1 <= len(every(page, "#page-one li")) <= 3
    least = pd.read_csv(demo / "plan_target.csv").query("least").yearly_budget.item()
    assert f"${least / 1e6:g}M a year" in one(page, "#page-one .lead").text
    assert "`" not in page.execute_script("return document.querySelector('main').textContent")


def test_page_one_has_the_whole_decision_in_a_managers_words(page, demo):
    text, review = one(page, "#page-one").text, pd.read_csv(demo / "plan_signposts.csv").year[0]
    for part in ("true need", "could range from", "avoids", "$300,000 a km", f"again in {review}"):
        assert part in text
    jargon = r"\b(CI|DI|prior|posterior|median|quantile|interval|p-value|draws|a1)\b|_|\.csv"
    assert re.findall(jargon, text) == []


@pytest.mark.slow
def test_the_slider_moves_over_the_budgets_that_are_printed(page, demo):
    budgets, slider = pd.read_csv(demo / "plan_budgets.csv"), one(page, ".slider input")

    def reading():
        shown = (part.text for part in every(page, ".slider dd:not(.quiet)"))
        return [float(re.sub(r"[^\d.]", "", text)) for text in shown]

    assert "recommended" in one(page, ".slider dl").text
    slider.send_keys(Keys.HOME)
    for row in budgets.itertuples():
        money, km, breaks, chance = reading()
        assert row.yearly_budget in (money, pytest.approx(money * 1e6))
        assert [km, breaks] == pytest.approx([row.yearly_length_km, row.breaks], rel=0.06)
        assert chance == pytest.approx(100 * row.p_meets_target, abs=5)
        slider.send_keys(Keys.ARROW_RIGHT)
    on_paper = " ".join(printed(page))
    rows = [" ".join(row.text.split()) for row in every(page, "[data-slider] tbody tr")]
    assert len(rows) == len(budgets) > 4 and all(row in on_paper for row in rows)


@pytest.mark.slow
def test_scenarios_switch_by_keyboard_and_read_as_the_plan_has_them(page, demo):
    plan = pd.read_csv(demo / "plan.csv").set_index(["scenario", "year"]).breaks
    ActionChains(page).send_keys(Keys.TAB).perform()
    for _ in every(page, ".timeline [type=radio]"):
        if not one(page, ".reader output").text.startswith("Oldest first"):
            ActionChains(page).send_keys(Keys.ARROW_LEFT).perform()
    one(page, ".reader input").send_keys(Keys.HOME)
    name, year, breaks, *_ = one(page, ".reader output").text.replace(":", ",").split(", ")
    assert name.startswith("Oldest first ($") and year == "2027"
    assert int(breaks.split()[0]) == pytest.approx(plan["Oldest first", 2027], abs=5)
    bands = "return [0, 2, 3].map(i => Bokeh.documents[0].get_model_by_name('band ' + i).visible)"
    assert page.execute_script(bands) == [False, False, True]


@pytest.mark.slow
def test_a_pipe_in_the_list_is_found_on_the_map_and_named_on_hover(page):
    pipe = one(page, "#pipes td button")
    name = pipe.text
    pipe.send_keys(Keys.ENTER)
    holder = one(page, ".map [tabindex]")

    def named(page):
        ActionChains(page).move_to_element(holder).move_by_offset(1, 0).perform()
        return f"Pipe {name}:" in tooltips(page)

    WebDriverWait(page, 20, 0.3).until(named)
    west = "return Bokeh.documents[1].get_model_by_name('map').x_range.start"
    before = page.execute_script(west)
    holder.send_keys(Keys.ARROW_RIGHT)
    assert page.execute_script(west) > before


def test_the_list_of_pipes_sorts_and_searches(page, demo):
    pipes = pd.read_csv(demo / "pipes.csv")
    assert column(page, 1) == pipes.id.astype(str).head(20).tolist()
    one(page, "#pipes th:nth-child(5) button").send_keys(Keys.ENTER)
    assert list(map(int, column(page, 5))) == pipes.past_breaks.nlargest(20).tolist()
    one(page, "#pipes input").send_keys("di")
    assert set(column(page, 2)) == {"DI"}
    assert one(page, "#pipes output").text.endswith(f"of {(pipes.group == 'DI').sum():,}")


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.slow
def test_the_page_fits_and_every_figure_shows(chromium, demo, width):
    page = opened(chromium, demo / "report.html", width)
    one(page, "#everything").send_keys(Keys.SPACE)
    assert page.execute_script("return document.documentElement.scrollWidth") <= width
    sizes = page.execute_script("""
        return [...document.querySelectorAll('figure:not(.explored) img')]
            .map(image => Math.min(image.naturalWidth, image.width))""")
    assert len(sizes) > 25
    assert min(sizes) > 300


@pytest.mark.slow
def test_it_reads_without_scripts(chromium, demo):
    page = opened(chromium, demo / "report.html", scripts=False)
    assert not every(page, ".explored")
    assert one(page, ".timeline img").is_displayed() and one(page, ".map img").is_displayed()
    assert not one(page, "#checks table").is_displayed()
    one(page, "#checks summary").send_keys(Keys.ENTER)
    assert one(page, "#checks table").is_displayed()


def test_no_label_is_clipped(page):
    """Each figure's drawing, as the browser lays it out, stays within its own frame."""
    overhang = page.execute_script("""
        return [...document.images].map(image => {
            const holder = document.body.appendChild(document.createElement('div'));
            const source = atob(image.src.split(',')[1]);
            const parsed = new DOMParser().parseFromString(source, 'image/svg+xml');
            const svg = holder.appendChild(document.importNode(parsed.documentElement, true));
            const frame = svg.getBoundingClientRect();
            const worst = Math.max(...[...svg.querySelectorAll('g[id^=text_]')].map(text => {
                const box = text.getBoundingClientRect();
                return box.width ? Math.max(frame.left - box.left, box.right - frame.right,
                                            frame.top - box.top, box.bottom - frame.bottom) : -1;
            }));
            holder.remove();
            return worst;
        })""")
    assert -20 < max(overhang) <= 0


@pytest.mark.slow
def test_the_default_print_leaves_out_detail_that_one_tick_brings_back(page):
    short = printed(page)
    assert "What could make this wrong" in short[0] and "The renewal plan" in short[1]
    one(page, "#everything").send_keys(Keys.SPACE)
    whole = printed(page)
    assert "Every check" in "".join(whole) and "Every check" not in "".join(short)
    assert len(short) <= 0.6 * len(whole)
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    resize(page, A4_WIDTH)
    widths = "return [...document.querySelectorAll('table')].map(table => table.offsetWidth)"
    assert max(page.execute_script(widths)) <= A4_WIDTH


@pytest.mark.slow
def test_a_users_text_stays_text(chromium, quick, utility, tmp_path):
    markup = "</script><img src=x id=injected>`&amp;"
    pipes, log = utility
    results = quick(
        title=markup,
        pipes=pipes.assign(id=markup + pipes.id.astype(str)),
        breaks={"file": log.assign(pipe=markup + log["pipe"].astype(str))},
        costs={"repair": 5000, "replacement_per_km": 300_000},
        plan={
            "years": 5,
            "futures": 100,
            "scenarios": [{"name": markup + n, "yearly_share": 0.01} for n in "ab"],
        },
    )
    (path := tmp_path / "report.html").write_text(results.html(), "utf-8")
    page = opened(chromium, path)
    assert not every(page, "#injected")
    assert one(page, "h1").text == markup
    assert markup in one(page, "#page-one .lead").text
    assert every(page, ".timeline label")[2].text.startswith(markup)
    assert column(page, 1)[0].startswith(markup)


# Viénot, Brettel and Mollon's (1999) projections of linear RGB.
DICHROMATS = {
    "protanopia": [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]],
    "deuteranopia": [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]],
}


@pytest.mark.parametrize("vision", DICHROMATS)
def test_line_colours_stay_further_apart_than_the_usual_red_and_green(vision):
    def closest(colours):
        linear = np.array([to_rgb(colour) for colour in colours]) ** 2.2
        seen = np.clip(linear @ np.transpose(DICHROMATS[vision]), 0, 1) ** (1 / 2.2)
        return min(np.linalg.norm(a - b) for a, b in itertools.combinations(seen, 2))

    assert closest(figures.PALETTE) > closest(["tab:orange", "tab:green", "tab:red"])
    assert len(set(figures.DASHES)) == len(figures.PALETTE)
