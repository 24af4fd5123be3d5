"""On a full disk every writer gives a clear error, and the earlier file stays."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("resource")


@pytest.mark.slow
@pytest.mark.parametrize(
    "writer", ["strata", "estimate", "posterior", "map", "layer", "features", "csv", "report"]
)
def test_a_writer_without_room_leaves_the_earlier_file(tmp_path, writer):
    command = [sys.executable, Path(__file__).with_name("full_disk.py"), tmp_path, writer]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    attempts = json.loads(run.stdout)
    assert attempts
    for attempt in attempts:
        assert "File too large" in str(attempt["error"])
        assert (attempt["kept"], attempt["files"]) == (True, 1)
