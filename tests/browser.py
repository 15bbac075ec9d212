"""A page in a real browser, with no network."""

import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def opened(path, width=1280, height=720, **options):
    """Fails if the page raises an error, or asks for anything but a file."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        size, faults = {"width": width, "height": height}, []
        page = browser.new_context(viewport=size, offline=True, **options).new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda r: r.url.startswith("http") and faults.append(r.url))
        page.goto(path.as_uri())
        yield page
        browser.close()
    assert not faults
