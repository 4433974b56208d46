import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from benchmarks.support.chromium import launch


def needed(found, name):
    """What a test cannot do without. It must be there in CI."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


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
