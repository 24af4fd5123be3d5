import os
import shutil

import pytest

from tests.reporting.chromium import Chromium


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None or os.name != "posix":
        (pytest.fail if os.environ.get("SSFBAYES_REQUIRE_DATA") else pytest.skip)("Chromium is not installed")
    opened = Chromium(program, tmp_path_factory.mktemp("chromium"))
    yield opened
    opened.close()
