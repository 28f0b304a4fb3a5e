"""A real browser, in which a report must raise no error and ask for nothing but itself."""

import itertools
import json
import os
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

LEGIBILITY = Path(__file__).with_name("legibility.js").read_text("utf-8")
DATA = re.compile(r'(?<=<script id="data" type="application/json">).*?(?=</script>)')
WIDTHS = {"laptop": 1280, "phone": 390, "paper": 703}


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def opened(browser, tmp_path):
    """Open a design's report, or one that is written, with any of its script's data replaced."""
    page, faults, requests, own = browser.new_page(offline=True), [], set(), set()
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: requests.add(request.url))
    paths = (tmp_path / f"{number}.html" for number in itertools.count())

    def open_report(report, **changes):
        path = next(paths)
        shutil.copy(report, path) if isinstance(report, Path) else report.report(path)
        changed = DATA.sub(
            lambda found: json.dumps(json.loads(found[0]) | changes).replace("<", r"\u003c"),
            path.read_text("utf-8"),
        )
        if changes:
            path.write_text(changed, "utf-8")
        own.add(path.as_uri())
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert (faults, requests) == ([], own)


@pytest.fixture(scope="session")
def in_each_medium():
    """Lay a page out for each medium in turn, and require that all of it can be read there."""

    def lay_out(page):
        for medium, width in WIDTHS.items():
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media="print" if medium == "paper" else "screen")
            event = "beforeprint" if medium == "paper" else "resize"
            page.evaluate("(name) => dispatchEvent(new Event(name))", event)
            assert (medium, page.evaluate(LEGIBILITY)) == (medium, [])
            yield medium
        page.evaluate("dispatchEvent(new Event('afterprint'))")

    return lay_out
