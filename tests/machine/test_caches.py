"""A cache folder that cannot be written does not stop the libraries that a fit needs."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from ssfbayes.machine import caches

SCRIPT = """
from ssfbayes.machine.caches import prepare_caches
prepare_caches()
import arviz, matplotlib.pyplot, numpy, pymc, pytensor
x = pytensor.tensor.dscalar()
print(pytensor.function([x], x + 1, mode="NUMBA")(2), arviz.ess(numpy.ones((2, 50)).cumsum(axis=1)) > 0)
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("PYTENSOR_FLAGS", "PYTENSORRC", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"):
        monkeypatch.setenv(name, "")  # so that it is restored, whatever the test sets
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "temporary files").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary files"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return tmp_path / "home"


@pytest.mark.slow
def test_the_libraries_work_with_a_home_that_cannot_be_written(home):
    home.touch()  # not even root can make a folder inside a file
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert run.stdout.split() == ["3.0", "True"], run.stderr
    assert "PYTENSOR_FLAGS" in run.stderr
    assert not list(home.with_name("temporary files").glob("ssfbayes-*"))


def test_a_usable_folder_is_left_alone(home, caplog):
    caches._redirect_pytensor()
    assert "PYTENSOR_FLAGS" not in os.environ and not caplog.text


def test_pytensors_folder_is_found_by_its_own_rules(home, monkeypatch):
    assert caches._pytensor_folders() == [home / ".pytensor"]
    home.mkdir()
    monkeypatch.setenv("USER", "ada")
    (home / ".pytensorrc").write_text("[global]\nbase_compiledir = /scratch/%(USER)s\n")
    assert caches._pytensor_folders() == [Path("/scratch/ada")]
    monkeypatch.setenv("PYTENSOR_FLAGS", "cxx=, base_compiledir='~/a,b',compiledir=/c")
    assert caches._pytensor_folders() == [home / "a,b", Path("/c")]


@pytest.mark.parametrize("temporary_too", [False, True])
def test_a_full_disk_keeps_the_users_flags_and_names_the_variable(home, monkeypatch, caplog, temporary_too):
    def usage(folder):
        return SimpleNamespace(free=0 if temporary_too or folder.is_relative_to(home) else 1e12)

    monkeypatch.setattr(shutil, "disk_usage", usage)
    monkeypatch.setenv("PYTENSOR_FLAGS", "floatX=float32")
    caches._redirect_pytensor()
    flags = dict(flag.split("=") for flag in "".join(shlex.split(os.environ["PYTENSOR_FLAGS"])).split(","))
    assert flags["floatX"] == "float32" and "PYTENSOR_FLAGS" in caplog.text
    if temporary_too:
        assert flags["numba__cache"] == "False"
    else:
        assert Path(flags["base_compiledir"]).parent == home.with_name("temporary files")
