"""Paths and patterns of raster files."""

import glob
import os
import re
from collections.abc import Iterable
from typing import TypeGuard

from ssfbayes.errors import InputError
from ssfbayes.habitat.sources.source import Reporter

PathLike = str | os.PathLike[str]
# The size and the time of change of each file.
Stamp = tuple[tuple[int, int], ...]

# A GIS writes these whenever it shows a raster.
DERIVED = (".xml", ".ovr")
_SIDECARS = (*DERIVED, ".prj", ".hdr", ".tfw", ".wld", ".pgw", ".dbf", ".cpg", ".qml", ".clr", ".msk", ".gri")
# A URL, or GDAL's own syntax such as NETCDF:file:variable. One letter would be a Windows drive.
_GDAL_NAME = re.compile(r"/vsi|[A-Za-z][\w+]+:")
_VARIABLE = re.compile(r'(?:netcdf|rdata):(?:"(.+)"|(.+)):([^:]+)', re.IGNORECASE)


def split_variable(name: str) -> tuple[str, str | None]:
    """The file and the variable of NETCDF:file:variable. Any other name is a file with no variable."""
    match = _VARIABLE.fullmatch(name)
    return (match[1] or match[2], match[3]) if match else (name, None)


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)


def absolute(path: PathLike) -> str:
    """So that a layer still finds its file after a change of directory, or in another process."""
    name = os.path.expanduser(os.fspath(path))
    file, variable = split_variable(name)
    if variable is not None and os.path.isfile(file) and not os.path.isabs(file):
        return f'{name.split(":")[0]}:"{os.path.abspath(file)}":{variable}'
    return name if _GDAL_NAME.match(name) and not os.path.exists(name) else os.path.abspath(name)


def require(path: str) -> None:
    if not _GDAL_NAME.match(path) and not os.path.exists(path):
        raise InputError(f"The file '{path}' does not exist. Check the path.")


def is_pattern(value: object) -> TypeGuard[PathLike]:
    if not is_path(value):
        return False
    name = os.path.expanduser(os.fspath(value))
    return glob.has_magic(name) and not _GDAL_NAME.match(name) and not os.path.exists(name)


def matches(pattern: PathLike) -> list[str]:
    name = os.path.expanduser(os.fspath(pattern))
    folder, last = os.path.split(name)
    if os.path.isdir(folder):  # its brackets are then part of its name
        name = os.path.join(glob.escape(folder), last)
    found = [absolute(path) for path in glob.glob(name, recursive=True) if os.path.isfile(path)]
    if rasters := sorted(path for path in found if not path.lower().endswith(_SIDECARS)):
        return rasters
    raise InputError(f"No raster matches '{absolute(pattern)}'. Check the folder and the pattern.")


def stamp(files: Iterable[str]) -> Stamp:
    """Changes when any of the files does."""
    states = [os.stat(file) for file in files if os.path.exists(file)]
    return tuple((state.st_size, state.st_mtime_ns) for state in states)


def damaged(path: str, cause: object) -> InputError:
    return InputError(f"The raster '{path}' is truncated or damaged ({cause}). Copy it again.")


def require_unchanged(files: Iterable[str], earlier: Stamp, name: str, reporter: Reporter) -> None:
    if stamp(files) != earlier:
        raise reporter.error(f"reads '{name}', which has since changed or gone. Make the Habitat again.")
