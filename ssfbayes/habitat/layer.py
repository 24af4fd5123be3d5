"""One layer's source and options, as the user states them."""

import datetime
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, TypeGuard

import numpy as np

from ssfbayes.crs import CRSLike, as_crs
from ssfbayes.durations import duration
from ssfbayes.errors import InputError, checks_keywords, unknown
from ssfbayes.habitat.sources.distance import Features
from ssfbayes.habitat.sources.files import is_path
from ssfbayes.habitat.sources.formats.cf_metadata import is_dataset


class Layer:
    """A layer of a `Habitat`, with options for reading it.

    Parameters
    ----------
    source
        A raster's path, an `xarray.DataArray` or `Dataset`, or a function of arrays `(x, y)`. A time series
        is a pattern such as `"ndvi/*.tif"`, a list of files with dates in their names or their contents, a
        dict of time → path, or a DataArray or file with a time dimension.
    band
        The band's name, or its number counted from 1; in a netCDF file or a Dataset, the variable.
    crs
        The CRS that the source is in, where it states none or a wrong one. Nothing is reprojected.
    nodata
        Stored values that mean "no data", besides those that the source declares. Usual markers such
        as -9999 are treated so anyway, with a warning; False keeps those as values.
    scale, offset
        A value is the stored number × scale + offset. By default, those that the source declares.
    categorical
        Whether the values are class codes. `classes` and `reference` imply it. False says that a layer
        that looks like classes is continuous.
    classes
        Names for the codes: `{code: name}`, `{name: [codes]}`, a legend table (a path or a DataFrame),
        `(table, name column)` or `(table, code column, name column)`. Codes with one name are merged,
        and those named None have no data.
    other
        The class of every code that `classes` leaves out. Without it, such a code is an error.
    reference
        The class that the others are compared with: by default the first name, or the lowest code.
    interpolation
        `"nearest"` takes the value of the point's cell; `"bilinear"` weighs the four nearest centres.
    times
        One time for each file or band of a series, in their order (a pattern's files are sorted by name).
    tolerance
        How far a point's time may be from the nearest map's, such as `"8 days"`; beyond it there is no
        data. By default, half the usual gap between maps.

    Examples
    --------
    >>> cover = ssf.Layer(lambda x, y: np.where(x < 0, 1, 3), classes={"open": [1, 2], "forest": [3]})
    >>> list(ssf.Habitat({"cover": cover}).sample([-5, 5], [0, 0])["cover"])
    ['open', 'forest']
    """

    @checks_keywords
    def __init__(
        self,
        source: object,
        *,
        band: int | str | None = None,
        crs: CRSLike | None = None,
        nodata: float | Iterable[float] | Literal[False] | None = None,
        scale: float | None = None,
        offset: float | None = None,
        categorical: bool | None = None,
        classes: object = None,
        other: str | None = None,
        reference: int | str | None = None,
        interpolation: str = "nearest",
        times: object = None,
        tolerance: str | datetime.timedelta | np.timedelta64 | None = None,
    ) -> None:
        if is_banded(source):
            if band is not None:
                raise InputError("The band is given twice, in (path, band) and as band=. Keep one.")
            source, band = source
        if isinstance(band, bool) or not isinstance(band, numbers.Integral | str | None):
            raise InputError(f"band must be a name, or a number counted from 1, not {band!r}.")
        if interpolation not in ("nearest", "bilinear"):
            raise unknown("interpolation", interpolation, ["nearest", "bilinear"])
        if categorical not in (None, True, False):
            raise InputError(
                f"categorical must be True or False, not {categorical!r}. Name codes in classes=."
            )
        if classes is not None or reference is not None:
            if categorical is not None and not categorical:
                raise InputError(
                    "classes= and reference= are for categorical layers. Drop categorical=False."
                )
            categorical = True
        if other is not None and (classes is None or not isinstance(other, str)):
            raise InputError("other= is a name for the codes that classes= leaves out. Give both.")
        self._source: object = list(source) if isinstance(source, Iterator) else source
        self._band = band if band is None or isinstance(band, str) else int(band)
        self._crs = as_crs(crs)
        self._nodata = _markers(nodata)
        self._scale, self._offset = _finite("scale", scale), _finite("offset", offset)
        if scale == 0:
            raise InputError("scale=0 would make the layer constant. Give its real scale, or leave it out.")
        self._categorical = None if categorical is None else bool(categorical)
        self._classes, self._other, self._reference = classes, other, reference
        self._interpolation = interpolation
        self._times = times
        # A saved layer that was one map stays one: its band counts all the maps of a netCDF variable.
        self._single = False
        self._tolerance = None if tolerance is None else duration("tolerance", tolerance)

    @classmethod
    @checks_keywords
    def distance_to(
        cls, features: object, *, crs: CRSLike | None = None, layer: str | None = None
    ) -> "Layer":
        """Make a layer of the distance, in ground metres, to the nearest point, line or polygon.

        It is zero inside a polygon, and has data everywhere. It needs `ssfbayes[formats]`.

        Parameters
        ----------
        features
            The path of a vector file (GeoPackage, shapefile, GeoJSON), a GeoDataFrame or GeoSeries, or
            shapely geometries.
        crs
            The CRS that the features are in, where they state none or a wrong one.
        layer
            Which layer to read from a file that has several.

        Examples
        --------
        >>> import shapely
        >>> road = ssf.Layer.distance_to(shapely.LineString([(0, 0), (0, 900)]))
        >>> ssf.Habitat({"road": road}).sample(250, 400)["road"].round(3).tolist()
        [250.0]
        """
        return cls(Features(features, layer), crs=crs)

    def __repr__(self) -> str:
        source = self._source.source if isinstance(self._source, Features) else self._source
        shown = repr(source) if isinstance(source, str) else f"<{type(source).__name__}>"
        return f"Layer.distance_to({shown})" if isinstance(self._source, Features) else f"Layer({shown})"


def is_banded(source: object) -> TypeGuard[tuple[object, int | str]]:
    """Whether it is (path, band), and not two paths."""
    if type(source) is not tuple or len(source) != 2 or isinstance(source[0], tuple):
        return False
    if isinstance(source[0], Mapping) and not is_dataset(source[0]):
        return False
    band = source[1]
    if isinstance(band, str) and is_path(source[0]):
        extension = os.path.splitext(source[0])[1]
        return not os.path.isfile(band) and not (extension and band.endswith(extension))
    return isinstance(band, numbers.Real | str)


def _finite(name: str, value: object) -> float | None:
    if value is None:
        return None
    if not (isinstance(value, numbers.Real) and np.isfinite(float(value))):
        raise InputError(f"{name} must be a number, not {value!r}.")
    return float(value)


def _markers(nodata: object) -> tuple[float, ...] | None:
    """None stands for nodata=False."""
    if nodata is False:
        return None
    values = np.asarray([] if nodata is None else nodata).ravel()
    if values.dtype.kind not in "iuf":
        raise InputError(f"nodata must be a number, several numbers or False, not {nodata!r}.")
    return tuple(float(value) for value in values if not np.isnan(value))
