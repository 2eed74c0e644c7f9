"""The demo's report in a real Chromium, at desktop and phone width and in print."""

import base64
import itertools
import json
import os
import shutil

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from pipefit.reports import figures

pytestmark = pytest.mark.xdist_group("demo")
QUIET = """headless disable-gpu disable-quic no-first-run disable-background-networking
disable-component-update disable-sync"""


@pytest.fixture(scope="module")
def page(demo):
    from selenium import webdriver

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
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        chromium.get_log("performance")
        chromium.get((demo / "report.html").as_uri())
        yield chromium


def test_the_report_asks_nothing_of_the_network(page):
    events = [json.loads(entry["message"])["message"] for entry in page.get_log("performance")]
    urls = [
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    ]
    assert {url.split(":")[0] for url in urls} == {"file", "data"}
    assert page.get_log("browser") == []


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_fits_and_every_figure_shows(page, width):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    assert page.execute_script("return document.documentElement.scrollWidth") <= width
    sizes = page.execute_script(
        "return [...document.images].map(i => Math.min(i.naturalWidth, i.width))"
    )
    assert len(sizes) > 25
    assert min(sizes) > 300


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


def test_it_prints_with_no_table_off_the_paper(page):
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    metrics = {
        "width": 718,
        "height": 800,
        "deviceScaleFactor": 1,
        "mobile": False,
    }  # A4 less margins.
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    widest = page.execute_script(
        "return Math.max(...[...document.querySelectorAll('table')].map(t => t.offsetWidth))"
    )
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert widest <= 718
    assert base64.b64decode(page.print_page()).startswith(b"%PDF")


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
