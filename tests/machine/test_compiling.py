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


SCRIPT = "from ssfbayes.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def run(tmp_path):
    """Runs a package of two compiled functions in a new process: its value, cache hits and messages."""
    (package := tmp_path / "ssfbayes").mkdir()
    shutil.copytree(Path(compiling.__file__).parent, package / "machine")
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    (package / "callee.py").write_text(CALLEE.format(1))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}

    def run(first="", **variables):
        command = [sys.executable, "-B", "-c", first + SCRIPT]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment | variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return *map(int, done.stdout.split()), done.stderr

    return run


@pytest.mark.slow
def test_a_change_in_a_callee_reaches_its_cached_caller(tmp_path, run):
    assert [run(), run()] == [(1, 0, ""), (1, 1, "")]
    (tmp_path / "ssfbayes" / "callee.py").write_text(CALLEE.format(2))
    assert run() == (2, 0, "")


@pytest.mark.slow
def test_each_kind_of_processor_has_its_own_files(tmp_path, run):
    kinds = [{}, {"NUMBA_CPU_FEATURES": ""}, {"NUMBA_CPU_NAME": "generic"}]
    assert [run(**kind) for kind in kinds] == [(1, 0, "")] * 3
    assert len(list(tmp_path.glob("cache/*/caller.*.nbi"))) == 3
    assert run() == (1, 1, "")


@pytest.mark.slow
@pytest.mark.parametrize("room", [0, 2000], ids=["for nothing", "for the index alone"])
def test_a_full_cache_only_costs_a_compilation(tmp_path, run, room):
    pytest.importorskip("resource")
    value, _, messages = run(f"import resource as r; r.setrlimit(r.RLIMIT_FSIZE, ({room}, {room})); ")
    assert (value, messages.count("NUMBA_CACHE_DIR")) == (1, 1)
    assert not list(tmp_path.glob("cache/*/*"))


@pytest.mark.slow
def test_a_cache_that_cannot_be_made_only_costs_a_compilation(tmp_path, run):
    for name in ("cache", "home", "ssfbayes/__pycache__"):
        (tmp_path / name).touch()
    value, _, messages = run(HOME=str(tmp_path / "home"), XDG_CACHE_HOME=str(tmp_path / "home"))
    assert (value, messages.count("NUMBA_CACHE_DIR")) == (1, 1)


@pytest.mark.slow
def test_a_damaged_cache_mends_itself(tmp_path, run):
    run()
    for path in tmp_path.glob("cache/*/*"):
        path.write_bytes(path.read_bytes()[:30])
    assert [run()[:2] for _ in range(3)] == [(1, 0), (1, 0), (1, 1)]


@pytest.mark.parametrize("name", ["kernel", "lanes", "elementary", "movement"])
def test_the_ops_cache_key_follows_every_source_of_the_kernel(name, tmp_path, monkeypatch):
    before, module = compiling.source_digest(op.__name__), sys.modules[f"ssfbayes.likelihood.fused.{name}"]
    (edited := tmp_path / "edited.py").write_bytes(Path(module.__file__).read_bytes() + b"#")
    monkeypatch.setattr(module, "__file__", str(edited))
    assert compiling.source_digest(op.__name__) != before
