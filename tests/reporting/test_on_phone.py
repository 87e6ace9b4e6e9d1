"""Wide tables, many arms and a forest plot, as a real browser lays them out on a phone."""

import os
import shutil

import pytest

from clusterate._reporting import Summary
from tests.reporting.documents import STRAINED

pytestmark = pytest.mark.browser
# The words, other than the longest, that are set on more than one line. A line may end at a hyphen.
SPLIT_WORDS = """() => {
    const split = [];
    for (const element of document.querySelectorAll('.box, td, tbody th')) {
        if (element.textContent.length > 100) continue;
        const texts = document.createTreeWalker(element, NodeFilter.SHOW_TEXT);
        while (texts.nextNode()) {
            for (const word of texts.currentNode.data.matchAll(/[A-Za-z0-9.,]{2,20}/g)) {
                const range = new Range();
                range.setStart(texts.currentNode, word.index);
                range.setEnd(texts.currentNode, word.index + word[0].length);
                if (range.getClientRects().length > 1) split.push(word[0]);
            }
        }
    }
    return split;
}"""


@pytest.fixture(scope="module", params=[320, 390, 620])
def page(request, tmp_path_factory):
    from playwright.sync_api import sync_playwright

    path = tmp_path_factory.mktemp("report") / "report.html"
    Summary(STRAINED).save(path)
    with sync_playwright() as playwright:
        program = os.environ.get("CHROMIUM") or shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])
        page = browser.new_context(viewport={"width": request.param, "height": 700}, offline=True).new_page()
        page.goto(path.as_uri())
        yield page
        browser.close()


def test_nothing_is_off_the_screen(page):
    edges = page.evaluate("[...document.querySelectorAll('td, .box')].map(cell => cell.getBoundingClientRect().right)")
    assert max(edges) <= page.viewport_size["width"]
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_no_word_or_number_is_split(page):
    assert page.evaluate(SPLIT_WORDS) == []


def test_a_forest_plot_is_drawn_in_text_of_the_pages_size(page):
    assert page.get_by_text("-0.30 (-0.55 to -0.05)").is_visible()
    assert not page.locator("img").is_visible()
