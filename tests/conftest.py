import random
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_addoption(parser):
    parser.addoption("--shuffle", type=int, metavar="SEED", help="run the tests in a random order")


def pytest_configure(config):
    if config.option.shuffle is not None:
        config.option.loadscopereorder = False  # or xdist would run the longest files first


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Shuffle the files, and the tests of each. A file's tests stay together, for its fixtures."""
    if config.option.shuffle is None:
        return
    random.Random(config.option.shuffle).shuffle(items)
    paths = sorted({item.path for item in items})
    random.Random(config.option.shuffle).shuffle(paths)
    items.sort(key=lambda item: paths.index(item.path))


@pytest.fixture(scope="session")
def shared():
    """SPARC's tables and records, which are not distributed with the project."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("needs SPARC's tables and records in ../shared")
    return SHARED
