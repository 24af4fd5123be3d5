"""Write a GeoTIFF into a file from `writing.replacing`."""

import errno
import os
import uuid
from typing import TYPE_CHECKING

from ssfbayes.errors import warn
from ssfbayes.storage.guarded_file import GuardedFile

if TYPE_CHECKING:
    from rasterio.io import DatasetWriter


def create(file: GuardedFile, **profile: object) -> "DatasetWriter":
    """A compressed GeoTIFF, open for writing. `profile` holds the keywords of `rasterio.open`."""
    import rasterio

    if profile.get("crs"):
        _warn_of_lost_crs(profile["crs"])
    name = f"{uuid.uuid4().hex}.tif"

    def opener(path: str, mode: str = "rb") -> GuardedFile:
        # GDAL also looks for an earlier file and for sidecar files, of which there are none.
        if os.path.basename(path) != name or "w" not in mode:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
        return file

    return rasterio.open(name, "w", "GTiff", opener=opener, compress="deflate", bigtiff="if_safer", **profile)


def _warn_of_lost_crs(crs: object) -> None:
    """The format knows a fixed list of projections, so try this one on a file of one cell."""
    import rasterio

    cell = {"height": 1, "width": 1, "count": 1, "dtype": "uint8", "transform": rasterio.Affine.scale(2, -2)}
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.MemoryFile() as memory:
        memory.open("GTiff", crs=crs, **cell).close()
        with memory.open() as trial:
            if trial.crs is None:
                warn(
                    "A GeoTIFF cannot hold this projection, so the file is written with no CRS. State the "
                    "CRS when you open the file, or work in a common one such as a UTM zone.",
                    code="geotiff-without-crs",
                )
