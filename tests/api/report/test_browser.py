"""The page in a real browser, under its own content security policy."""

import os
import shutil

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs Chromium"),
]
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run"
FLAGS += " --disable-background-networking --disable-component-update --disable-sync"


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in FLAGS.split():
        options.add_argument(flag)
    if os.geteuid() == 0:  # Chromium's sandbox does not start as root.
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def open_report(browser, examples, scenario, path):
    assert examples.cli("report", scenario, "--out", path).code == 0
    browser.get(path.as_uri())


def test_long_tables_sort_and_filter(browser, examples, tmp_path):
    open_report(browser, examples, "school-grants-2019", tmp_path / "r.html")
    table = browser.find_element("xpath", "//h3[. = 'By state']/following::table")

    def shown():
        return browser.execute_script(
            "return [...arguments[0].tBodies[0].rows].filter(r => !r.hidden).map(r => r.cells[0].textContent)",
            table,
        )

    amount = table.find_element("xpath", ".//button[. = 'Amount']")
    amount.click()
    assert len(shown()) == 52
    assert shown()[-2:] == ["TX", "CA"]
    amount.click()
    assert shown()[:2] == ["CA", "TX"]
    browser.find_element("xpath", "//h3[. = 'By state']/following::input").send_keys("floor")
    assert len(shown()) == 7


@pytest.mark.parametrize("scenario", ["us-family-support", "school-grants-2019", "company-bonus"])
def test_the_page_fits_a_phone(browser, examples, tmp_path, scenario):
    screen = {"width": 375, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    open_report(browser, examples, scenario, tmp_path / "r.html")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 375
    assert browser.get_log("browser") == []
