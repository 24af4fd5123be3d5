"""Keep a full or read-only cache folder from stopping a fit.

PyTensor and ArviZ 0.23 write under the user's home folder as they are imported, and fail if they cannot.
matplotlib finds another folder by itself, and `compiling.py` looks after the cache of our own code.
"""

import atexit
import configparser
import contextlib
import functools
import importlib
import logging
import os
import shlex
import shutil
import sys
import tempfile
import warnings
from importlib import metadata
from pathlib import Path

from ssfbayes.errors import InputError

_ROOM = 20e6  # bytes: more than PyTensor writes for one model


@functools.cache
def prepare_caches() -> None:
    """Call this before importing ArviZ, PyMC, PyTensor or nutpie. Only the first call does anything."""
    if "pytensor" not in sys.modules:  # once it is imported, its folder cannot be changed
        _redirect_pytensor()
    if "arviz" not in sys.modules and metadata.version("arviz").startswith("0."):
        _import_old_arviz()


def _redirect_pytensor() -> None:
    full = next((folder for folder in _pytensor_folders() if not _has_room(folder)), None)
    if full is None:
        return
    if spare := _temporary_folder():
        quoted = shlex.quote(spare.as_posix())
        flags = f"base_compiledir={quoted},compiledir={quoted}/modules"
    else:
        flags = "numba__cache=False"
    os.environ["PYTENSOR_FLAGS"] = f"{os.environ.get('PYTENSOR_FLAGS', '')},{flags}".lstrip(",")
    # Logged and not warned: nothing is wrong with the data or the fit, and a filter must not stop it.
    logging.getLogger("ssfbayes").warning(
        "PyTensor's cache folder '%s' is full or read-only, so models are compiled again in every run. To "
        "keep them, set the environment variable PYTENSOR_FLAGS to base_compiledir=<a writable folder>.",
        full,
    )


def _pytensor_folders() -> list[Path]:
    """Where PyTensor will write, by its own rules: its flags, or else its files of settings, or else home."""
    variables = {name: os.environ.get(name, "") for name in ("USER", "LSCRATCH", "TMPDIR", "TEMP", "TMP")}
    names, chosen = ("base_compiledir", "compiledir"), {}
    with contextlib.suppress(configparser.Error, ValueError):  # PyTensor will say what is wrong with them
        settings = configparser.ConfigParser()
        files = os.environ.get("PYTENSORRC", f"~/.pytensorrc{os.pathsep}~/.pytensorrc.txt").split(os.pathsep)
        settings.read(map(os.path.expanduser, files))
        for name in names:
            if settings.has_option("global", name):
                chosen[name] = settings.get("global", name, vars=variables | {"PID": str(os.getpid())})
        flags = shlex.shlex(os.environ.get("PYTENSOR_FLAGS", ""), posix=True)
        flags.whitespace, flags.whitespace_split = ",", True
        chosen |= {name: value for name, _, value in (flag.strip().partition("=") for flag in flags)}
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    chosen.setdefault("base_compiledir", f"{local}/PyTensor" if local else "~/.pytensor")
    return [Path(os.path.expanduser(chosen[name])) for name in names if name in chosen]


def _import_old_arviz() -> None:
    """ArviZ 0.23 records the day on which it last announced version 1, and that cannot be turned off."""
    try:
        importlib.import_module("arviz")
    except OSError as error:
        if (spare := _temporary_folder()) is None:
            raise InputError(
                f"ArviZ cannot write in its cache folder ({error}), and there is no room for temporary files "
                "either. Set the environment variable XDG_CACHE_HOME or TMPDIR to a writable folder."
            ) from error
        from unittest import mock

        with mock.patch("platformdirs.user_cache_dir", return_value=spare), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # the first attempt has shown it
            importlib.import_module("arviz")


def _temporary_folder() -> Path | None:
    """A private folder that lasts as long as this process."""
    try:
        folder = Path(tempfile.mkdtemp(prefix="ssfbayes-cache-"))
    except OSError:
        return None
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder if _has_room(folder) else None


def _has_room(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(bytes(2**16))  # a quota shows only on writing
        return shutil.disk_usage(folder).free >= _ROOM
    except OSError:
        return False
