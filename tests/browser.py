"""Real Chromium, with a file as its microphone."""

import os
import shutil
from contextlib import contextmanager

import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]


def chromium():
    return (
        shutil.which("chromium") or shutil.which("google-chrome") or pytest.skip("needs Chromium")
    )


@contextmanager
def page_hearing(wav):
    """The file plays over and over. An error in the page's scripts fails the test."""
    from playwright.sync_api import sync_playwright

    fakes = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]
    flags = [*FLAGS, *fakes, f"--use-file-for-fake-audio-capture={wav}"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=flags)
        page, errors = browser.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.set_default_timeout(60_000)
        yield page
        browser.close()
    assert not errors
