"""Write a GeoTIFF into a file from `writing.replacing`."""

import errno
import os
import uuid
from typing import TYPE_CHECKING

from ssfbayes.storage.guarded_file import GuardedFile

if TYPE_CHECKING:
    from rasterio.io import DatasetWriter


def create(file: GuardedFile, **profile: object) -> "DatasetWriter":
    """A compressed GeoTIFF, open for writing. `profile` holds the keywords of `rasterio.open`."""
    import rasterio

    name = f"{uuid.uuid4().hex}.tif"

    def opener(path: str, mode: str = "rb") -> GuardedFile:
        # GDAL also looks for an earlier file and for sidecar files, of which there are none.
        if os.path.basename(path) != name or "w" not in mode:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
        return file

    return rasterio.open(name, "w", "GTiff", opener=opener, compress="deflate", bigtiff="if_safer", **profile)
