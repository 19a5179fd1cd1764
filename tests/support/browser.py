"""Chromium from the system, kept off the network."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.services import program

FLAGS = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]


@contextmanager
def chromium():
    path = program("chromium", "chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()
