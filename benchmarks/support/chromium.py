"""The system's Chromium, headless, with WebGL in software and no traffic of its own."""

import shutil

from playwright.sync_api import Browser, Playwright

from host_system.errors import ViewaheadError

_FLAGS = ("--enable-unsafe-swiftshader", "--disable-quic", "--no-proxy-server")


def launch(playwright: Playwright, *flags: str) -> Browser:
    if not (program := shutil.which("chromium")):
        raise ViewaheadError("chromium was not found: install it")
    return playwright.chromium.launch(executable_path=program, args=[*_FLAGS, *flags])
