"""The system's Chromium, headless, with WebGL in software and no traffic of its own."""

import shutil

from playwright.sync_api import Browser, Playwright

from host_system.errors import ViewaheadError

# Each window would load the address bar's pop-ups as web pages, which costs more than most of our own pages do.
_UNSEEN_PAGES = "WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI,InitialWebUI"
# Only the last --disable-features counts, so ours repeats what matters of Playwright's.
_OWN_TRAFFIC = "AimEnabled,LensOverlay,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,PreconnectToSearch"
_AGAINST_AUTOMATION = "DestroyProfileOnBrowserClose,HttpsFirstBalancedModeAutoEnable,HttpsUpgrades,PaintHolding"
_FLAGS = (
    "--enable-unsafe-swiftshader",
    "--disable-quic",
    "--no-proxy-server",
    f"--disable-features={_UNSEEN_PAGES},{_OWN_TRAFFIC},{_AGAINST_AUTOMATION}",
)


def launch(playwright: Playwright, *flags: str) -> Browser:
    if not (program := shutil.which("chromium")):
        raise ViewaheadError("chromium was not found: install it")
    return playwright.chromium.launch(executable_path=program, args=[*_FLAGS, *flags])
