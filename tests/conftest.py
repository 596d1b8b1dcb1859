from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """SPARC's tables and records, which are not distributed with the project."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("needs SPARC's tables and records in ../shared")
    return SHARED
