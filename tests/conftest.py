import os
from pathlib import Path

import pytest
from releases import COMMITS, Release
from small_book import write_book


def pytest_collection_modifyitems(items):
    """Start with the slow files, so that the quick ones keep every worker busy to the end."""
    slow = {i.path for i in items if i.get_closest_marker("slow") or i.path.suffix == ".ipynb"}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def no_repository_setting(monkeypatch):
    """A workflow sets these for its own build of the site."""
    monkeypatch.delenv("BOOK_REPO_URL", raising=False)
    monkeypatch.delenv("BOOK_REPO_BRANCH", raising=False)


@pytest.fixture(scope="session", params=COMMITS)
def release(request, tmp_path_factory):
    return Release.extract(request.param, tmp_path_factory.mktemp("release"))


@pytest.fixture
def small_book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_book(tmp_path)


@pytest.fixture(scope="session")
def data():
    """The folder of other people's data sets, described in docs/testing.md."""
    if not os.environ.get("BIOCTL_DATA"):
        pytest.skip("set BIOCTL_DATA to the folder of outside data; see docs/testing.md")
    return Path(os.environ["BIOCTL_DATA"])
