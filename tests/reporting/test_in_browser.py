"""The report's HTML, as a real browser lays it out on a phone and in print."""

import os
import shutil

import pytest

import clusterate as cl
from tests.analyses.test_report import DATA, FORMULA

pytestmark = pytest.mark.browser
HOSTILE = "<script>document.title='run'</script><img src=x onerror=\"document.title='run'\">"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    from playwright.sync_api import sync_playwright

    data = DATA.copy()
    path = tmp_path_factory.mktemp("report") / "trial.html"
    data.attrs = {"variable_labels": {"x": HOSTILE}, "value_labels": {"treat": {1: "<b>Books</b>"}}}
    cl.report(FORMULA, data, by="sex", received="took", title="Our trial").save(path)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium"))
        page = browser.new_context(viewport={"width": 360, "height": 700}, offline=True).new_page()
        page.requested = []
        page.on("request", lambda request: page.requested.append(request.url))
        page.goto(path.as_uri())
        yield page
        browser.close()


def test_it_is_one_file_whose_pictures_load(page):
    assert [url for url in page.requested if not url.startswith("data:")] == [page.url]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True, True, True]


def test_users_text_stays_text(page):
    assert page.title() == "Our trial"
    assert HOSTILE in page.inner_text("body")
    assert page.locator("script, b").count() == 0


def test_on_a_phone_no_figure_is_off_the_screen(page):
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    edges = page.evaluate("[...document.querySelectorAll('td')].map(cell => cell.getBoundingClientRect().right)")
    assert max(edges) <= 360
    assert page.locator("td[data-label='Control: N']").first.is_visible()


def test_in_print_every_table_fits_the_paper(page):
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})  # A4 less its margins
    edges = page.evaluate("[...document.querySelectorAll('table')].map(t => t.getBoundingClientRect().right)")
    assert max(edges) <= 700
