"""Example data. They belong to others, so they are fetched on first use and not shipped."""

import errno
import os
from pathlib import Path

import pooch

from ssfbayes.errors import InputError, checks_keywords
from ssfbayes.habitat import Habitat, Layer
from ssfbayes.tracks import Tracks, read_tracks

__all__ = ["deer"]

_AMT = "https://raw.githubusercontent.com/jmsigner/amt/52a7855df4f8bb2f8393371eac36a4ab419f6afa/"
# Paths in amt's repository, and their SHA-256.
_DEER = {
    "data/deer.rda": "04e94efe5ad7028411844c56dae8f79694de54140438ec9c0d637ada512f10a6",
    "data-raw/sh_forest.tif": "b4323dfa1506e0f7f80516b6145ba671661a1eb7e3dd013223eefe2f98bc96f9",
}


@checks_keywords
def deer(folder: str | os.PathLike[str] | None = None) -> tuple[Tracks, Habitat]:
    """Load the red deer of Michelot et al. (2024): 826 fixes, 6 hours apart, and a map of forest.

    The files come from the R package amt (GPL-3). The fixes were collected by the Verein für
    Wildtierforschung Dresden und Göttingen, and the map is the JRC's. Reading them needs
    `ssfbayes[formats]`.

    Parameters
    ----------
    folder
        A folder that holds amt's `deer.rda` and `sh_forest.tif`, or a clone of amt; nothing is then
        fetched. By default the two files are downloaded once, to the user's cache folder or to the one
        that the environment variable `SSFBAYES_CACHE` names. Either way their hashes are checked.

    Returns
    -------
    tracks : Tracks
    habitat : Habitat
        One layer, `forest`: 1 in forest and 0 elsewhere.

    Examples
    --------
    >>> tracks, habitat = ssf.datasets.deer()  # doctest: +SKIP
    >>> len(tracks.steps("6h", tolerance="10min"))  # doctest: +SKIP
    759
    """
    if not isinstance(folder, str | os.PathLike | None):
        raise InputError(f"folder must be the path of a folder, not {folder!r}.")
    fixes, forest = (
        _fetch(name) if folder is None else _find(name, Path(folder).expanduser()) for name in _DEER
    )
    # amt stores forest as 1 and the rest as 2.
    return read_tracks(fixes), Habitat({"forest": Layer(forest, scale=-1, offset=2)})


def _addresses() -> str:
    return " and ".join(_AMT + name for name in _DEER)


def _find(name: str, folder: Path) -> Path:
    path = next((path for path in (folder / Path(name).name, folder / name) if path.is_file()), None)
    if path is None:
        raise InputError(f"'{folder}' has no {Path(name).name}. Download {_addresses()} into it.")
    if pooch.file_hash(str(path)) != _DEER[name]:
        raise InputError(f"'{path}' is not amt's file: its hash differs. Replace it with {_AMT + name}")
    return path


def _fetch(name: str) -> Path:
    cache = Path(os.environ.get("SSFBAYES_CACHE") or pooch.os_cache("ssfbayes")).expanduser() / "deer"
    try:
        download = pooch.HTTPDownloader(timeout=30)
        return Path(pooch.retrieve(_AMT + name, _DEER[name], Path(name).name, cache, downloader=download))
    except (OSError, ValueError) as error:  # pooch reports a wrong hash as a ValueError
        if isinstance(error, ValueError):
            cause = "what arrived has the wrong hash"
        elif error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause = "the cache folder has no room; SSFBAYES_CACHE names another"
        elif error.filename or isinstance(error, PermissionError):
            cause = "the cache folder cannot be written; SSFBAYES_CACHE names another"
        elif (response := getattr(error, "response", None)) is not None:
            cause = f"the server answered {response.status_code}"
        else:
            cause = "no connection"
        raise InputError(
            f"Cannot fetch {Path(name).name} ({cause}). Download {_addresses()} and put them in '{cache}', "
            "or in any folder that you pass as deer(folder)."
        ) from error
