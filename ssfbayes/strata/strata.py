"""The strata that users hold."""

import os

import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.storage import netcdf
from ssfbayes.strata import storage
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.description import describe


class Strata:
    """Each step's observed point and the points that approximate its integral, with their covariates.

    Get one from `make_strata`, `read_strata` or `load`. Any model can be fitted on any strata.
    ``len()`` is the number of steps.

    Attributes
    ----------
    method : str
        How the points were placed, or "table" for strata that were read.
    animals : tuple of str
    n_points : int
        The points of a step, with the observed one; the most, where steps differ.
    crs : pyproj.CRS or None
        The CRS of `x` and `y`.
    dropped : dict
        The steps left out, counted by reason.

    Examples
    --------
    >>> strata.method
    'lattice'
    """

    def __init__(self, data: StrataData) -> None:
        self._data = data
        self.method, self.dropped, self.crs = data.method, data.dropped, data.crs

    def __len__(self) -> int:
        return len(self._data)

    @property
    def animals(self) -> tuple[str, ...]:
        return self._data.animals

    @property
    def n_points(self) -> int:
        return self._data.n_points

    def to_frame(self) -> pd.DataFrame:
        """One row per point, with each step's observed point first.

        The columns are `stratum`, `id`, `used`, `x`, `y`, `step_length`, `turn_angle`, `log_h`, the
        covariates and `in_study_region`. `log_h` is the log density of the points per m², so a step's
        integral is the mean of w φ / h over its rows. A point outside the study region counts as zero in
        that mean.

        Examples
        --------
        >>> int(strata.to_frame()["used"].sum()) == len(strata)
        True
        """
        return self._data.to_frame()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the strata to one netCDF file, which `ssfbayes.load` reads.

        Examples
        --------
        >>> strata.save("strata.nc")
        >>> len(ssf.load("strata.nc")) == len(strata)
        True
        """
        netcdf.write(path, "strata", *storage.to_groups(self._data))

    def __repr__(self) -> str:
        return describe(self._data)


def data_of(strata: object) -> StrataData:
    """The arrays behind the strata that a user gave."""
    if not isinstance(strata, Strata):
        raise InputError(
            f"A model is fitted on strata, not on {type(strata).__name__}. Make them with "
            "ssf.make_strata(steps, habitat), or read a used/available table with ssf.read_strata."
        )
    return strata._data
