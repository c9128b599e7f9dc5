"""Headless Chromium for tests, or a skip that says why there is none."""

import os
import shutil
from contextlib import closing, contextmanager

import pytest


@contextmanager
def chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    path = os.environ.get("BIOCTL_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    if not path:
        pytest.skip("no Chromium on PATH; install it, or set BIOCTL_CHROMIUM")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=path, args=["--disable-background-networking", "--disable-quic"]
        )
        with closing(browser):
            yield browser


@contextmanager
def watched_page(browser, origin, **options):
    """A page that may talk only to `origin`, and the list of whatever goes wrong on it."""
    context, problems = browser.new_context(**options), []

    def refuse(route):
        problems.append(f"outside request: {route.request.url}")
        route.abort()

    context.route(lambda url: not url.startswith((origin, "data:", "blob:")), refuse)
    page = context.new_page()
    page.on("pageerror", lambda error: problems.append(f"script error: {error}"))
    page.on("response", lambda r: r.status >= 400 and problems.append(f"{r.status}: {r.url}"))
    with closing(context):
        yield page, problems
