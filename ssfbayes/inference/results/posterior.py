"""The result of `sample`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes import compat
from ssfbayes._version import __version__
from ssfbayes.errors import checks_keywords
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.record import record_of
from ssfbayes.strata import Strata
from ssfbayes.terms.draws import Draws
from ssfbayes.terms.labels import Variable, level_variables, new_variables, population_variables


class Posterior(Fit):
    """Posterior draws, from `Model.sample`.

    Attributes
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        Whichever the installed ArviZ takes. Its `log_likelihood` has one value a step, and is computed
        when it is first read.
    method : str
        "nuts".
    model : Model
    strata : Strata
    warnings : list of str
        What the fit warned of.

    Examples
    --------
    >>> posterior.idata.posterior["beta_h"].dims
    ('chain', 'draw', 'term_h')
    """

    def __init__(
        self,
        model: Any,
        strata: Strata,
        values: Draws,
        warnings: list[str],
        *,
        stats: dict[str, np.ndarray],
        settings: dict[str, Any],
        saved: dict[str, Any] | None = None,
        record: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(model, strata, values, warnings, "nuts")
        self._stats = stats  # each is [chain, draw]; the values run through one chain after another
        self._settings = settings  # sampler, seed, tune, target_accept, sampling_time
        self._saved, self._record = saved or {}, record  # from a file

    @property
    def _shape(self) -> tuple[int, int]:
        chains, draws = self._stats["diverging"].shape
        return chains, draws

    @cached_property
    def idata(self) -> Any:
        from ssfbayes.inference.results.pointwise import lazy_log_likelihood

        groups = {
            "posterior": self._dataset,
            "sample_stats": self._labelled([Variable(n, {}, v.ravel()) for n, v in self._stats.items()]),
        }
        groups["log_likelihood"] = lazy_log_likelihood(self._pointwise, (*self._shape, len(self.strata)))
        return compat.to_idata(groups | self._saved)

    @cached_property
    def _dataset(self) -> Any:
        if "posterior" in self._saved:
            return self._saved["posterior"]
        values, rng = self._values, np.random.default_rng(self._settings["seed"])
        variables = population_variables(values) + level_variables(values)
        dataset = self._labelled(variables + new_variables(values, self._animal_groups, rng))
        return dataset.assign_attrs(self._settings, ssfbayes_version=__version__)

    def _labelled(self, variables: list[Variable]) -> Any:
        import xarray as xr

        coords: dict[str, Any] = dict(zip(("chain", "draw"), map(np.arange, self._shape), strict=True))
        arrays = {}
        for name, own, values in variables:
            arrays[name] = ("chain", "draw", *own), values.reshape(*self._shape, *values.shape[1:]).copy()
            coords |= own
        return xr.Dataset(arrays, coords)

    def _pointwise(self, row: int) -> np.ndarray:
        return self._problem.likelihood.pointwise(self._values[row : row + 1].of_units(self._units)[0])

    @checks_keywords
    def summary(self, *, animals: bool = False) -> pd.DataFrame:
        """ArviZ's table, unrounded, with 95% highest density intervals.

        Parameters
        ----------
        animals : bool
            Add each animal's own coefficients, and those expected of a new animal.

        Examples
        --------
        >>> "r_hat" in posterior.summary()
        True
        """
        names = (
            list(self._dataset) if animals else [one.name for one in population_variables(self._values[:1])]
        )
        return compat.summary(self._dataset[names])

    def _draws(self, n: int, rng: np.random.Generator) -> Draws:
        """In random order, with no draw repeated until all have been used."""
        return self._values[np.resize(rng.permutation(len(self._values)), n)]

    def _contents(self) -> tuple[dict[str, Any], dict[str, Any]]:
        import xarray as xr

        groups = compat.groups_of(self.idata)
        # It is large and quick to compute again, except with users' own code, which a file cannot hold.
        if self._design.fused:
            groups.pop("log_likelihood", None)
        stats = xr.Dataset({name: (("chain", "draw"), values) for name, values in self._stats.items()})
        meta = {"settings": self._settings, "idata": list(groups), "record": self._record or record_of(self)}
        return groups | {"sampler": stats}, meta

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "idata"}

    def __repr__(self) -> str:
        chains, draws = self._shape
        return self._text(f"Posterior from {self._heading()}: {chains} × {draws:,} draws")
