import shutil

import pytest
from playwright.sync_api import sync_playwright

from benchmarks.support.chromium import launch
from tests.support.skips import needed


@pytest.fixture(scope="module")
def browser():
    needed(shutil.which("chromium"), "Chromium")
    with sync_playwright() as playwright, launch(playwright) as running:
        yield running


@pytest.fixture
def page(browser):
    errors = []
    with browser.new_context(viewport={"width": 800, "height": 600}) as context:
        (opened := context.new_page()).on("pageerror", lambda error: errors.append(error.stack))
        yield opened
    assert errors == []
