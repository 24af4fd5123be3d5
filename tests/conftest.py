import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which the project may not redistribute."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SSFBAYES_TEST_DATA", default))
    if not folder.is_dir():
        reason = "the real data are absent: point SSFBAYES_TEST_DATA at their folder"
        if os.environ.get("SSFBAYES_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
