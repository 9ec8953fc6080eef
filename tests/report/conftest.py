"""A real browser for the tests of pages."""

import functools
import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support import copy_station
from tiltcore import stages

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. It ends with the module, as its event loop would get in the way of Prefect's."""
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on PATH")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=QUIET_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def open_page(browser):
    """`open_page(path, width=1100)` gives a Playwright page with its unfolded charts drawn.

    The test fails on a console error, a dialog, or a request for anything but a local file, which is blocked.
    """
    context = browser.new_context(offline=True)
    faults = []

    def note_request(request):
        if not request.url.startswith(("file:", "data:", "blob:")):
            faults.append(f"request for {request.url}")

    def open_(path, width=1100):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("request", note_request)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        page.goto(path.resolve().as_uri())
        page.wait_for_function(
            """[...document.querySelectorAll('.chart:not(details:not([open]) *)')]
            .every(box => box.querySelector('.main-svg .trace, .hm'))"""
        )
        return page

    yield open_
    context.close()
    assert not faults


@pytest.fixture(scope="session")
def real_station(tmp_path_factory):
    """`real_station(name)` gives a copy that has been run. Leave it as it is."""
    parent = tmp_path_factory.mktemp("real")

    @functools.cache
    def run(name):
        folder = copy_station(name, parent)
        stages.run(folder)
        return folder

    return run
