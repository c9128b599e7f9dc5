"""A real JupyterLab, as Binder would show it."""

import os
import secrets
import socket
import subprocess
import sys

import nbformat
import pytest
from browser import chromium, watched_page
from processes import running
from small_book import wait_for

from bioctl_book.source import read_notebook

pytestmark = pytest.mark.slow


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def lab(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token, home = secrets.token_hex(), str(tmp_path / "jupyter")
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--port={port}",
    ]
    command += [
        "--expose-app-in-browser",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
    ]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    folders = dict.fromkeys(["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"], home)
    environment = {**os.environ, **folders, "JUPYTER_TOKEN": token}
    with running(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL):
        wait_for(lambda: listening(port))
        yield f"http://127.0.0.1:{port}/", token


def test_a_moved_slider_redraws(lab, root, tmp_path):
    notebook, (origin, token) = read_notebook(root / "chapters/01_xanthan.ipynb"), lab
    last = next(i for i, c in enumerate(notebook.cells) if "slider" in c.metadata.get("tags", []))
    notebook.cells = notebook.cells[: last + 1]
    nbformat.write(notebook, tmp_path / "chapter.ipynb")
    with chromium() as browser, watched_page(browser, origin) as (page, problems):
        page.set_default_timeout(180_000)
        page.goto(f"{origin}lab/tree/chapter.ipynb?token={token}")
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
            "?.status === 'idle'"
        )
        page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells').then(() => true)")
        page.evaluate(f"jupyterapp.shell.currentWidget.content.scrollToItem({last}, 'end')")
        before = page.locator("img.widget-image").get_attribute("src")
        page.locator(".noUi-handle").first.press("ArrowRight")
        page.wait_for_function(
            "src => document.querySelector('img.widget-image').src !== src", arg=before
        )
        assert page.locator(".widget-readout").first.inner_text() == "300"
        page.screenshot(path=tmp_path / "lab.png")
        assert [problem for problem in problems if problem.startswith("outside")] == []
