"""Cached code is used again only while its sources are unchanged."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ssfbayes.likelihood.adapters import op
from ssfbayes.machine import compiling

CALLEE = """
from ssfbayes.machine.compiling import compiled

@compiled
def inner():
    return {}
"""
CALLER = """
from ssfbayes.callee import inner
from ssfbayes.machine.compiling import compiled

@compiled
def outer():
    return inner()
"""


def test_a_change_in_a_callee_reaches_its_cached_caller(tmp_path):
    (package := tmp_path / "ssfbayes").mkdir()
    shutil.copytree(Path(compiling.__file__).parent, package / "machine")
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    script = "from ssfbayes.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    for value, hits in ((1, 0), (1, 1), (2, 0)):
        (package / "callee.py").write_text(CALLEE.format(value))
        command = [sys.executable, "-B", "-c", script]
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert run.stdout.split() == [str(value), str(hits)], run.stderr


@pytest.mark.parametrize("name", ["kernel", "lanes", "elementary", "movement"])
def test_the_ops_cache_key_follows_every_source_of_the_kernel(name, tmp_path, monkeypatch):
    before, module = compiling.source_digest(op.__name__), sys.modules[f"ssfbayes.likelihood.fused.{name}"]
    (edited := tmp_path / "edited.py").write_bytes(Path(module.__file__).read_bytes() + b"#")
    monkeypatch.setattr(module, "__file__", str(edited))
    assert compiling.source_digest(op.__name__) != before
