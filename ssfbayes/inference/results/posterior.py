"""The result of `sample`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes import compat
from ssfbayes._version import __version__
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.record import record_of
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.draws import Draws
from ssfbayes.terms.labels import Variable, level_variables, new_variables, population_variables


class SampledFit(Fit):
    """The draws behind a public `Posterior`."""

    def __init__(
        self,
        model: Any,
        strata: StrataData,
        values: Draws,
        warnings: list[str],
        *,
        stats: dict[str, np.ndarray],
        settings: dict[str, Any],
        saved: dict[str, Any] | None = None,
        record: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(model, strata, values, warnings, "nuts")
        self.stats = stats  # each is [chain, draw]; the values run through one chain after another
        self.settings = settings  # sampler, seed, tune, target_accept, sampling_time
        self.saved, self.record = saved or {}, record  # from a file

    @property
    def shape(self) -> tuple[int, int]:
        chains, draws = self.stats["diverging"].shape
        return chains, draws

    @cached_property
    def idata(self) -> Any:
        from ssfbayes.inference.results.pointwise import lazy_log_likelihood

        groups = {
            "posterior": self.dataset,
            "sample_stats": self._labelled([Variable(n, {}, v.ravel()) for n, v in self.stats.items()]),
        }
        groups["log_likelihood"] = lazy_log_likelihood(self._pointwise, (*self.shape, len(self.strata)))
        return compat.to_idata(groups | self.saved)

    @cached_property
    def dataset(self) -> Any:
        if "posterior" in self.saved:
            return self.saved["posterior"]
        values, rng = self.draws, np.random.default_rng(self.settings["seed"])
        variables = population_variables(values) + level_variables(values)
        dataset = self._labelled(variables + new_variables(values, self.animal_groups, rng))
        return dataset.assign_attrs(self.settings, ssfbayes_version=__version__)

    def _labelled(self, variables: list[Variable]) -> Any:
        import xarray as xr

        coords: dict[str, Any] = dict(zip(("chain", "draw"), map(np.arange, self.shape), strict=True))
        arrays = {}
        for name, own, values in variables:
            arrays[name] = ("chain", "draw", *own), values.reshape(*self.shape, *values.shape[1:]).copy()
            coords |= own
        return xr.Dataset(arrays, coords)

    def _pointwise(self, row: int) -> np.ndarray:
        return self.problem.likelihood.pointwise(self.draws[row : row + 1].of_units(self.units)[0])

    def summary(self, *, animals: bool = False) -> pd.DataFrame:
        names = list(self.dataset) if animals else [one.name for one in population_variables(self.draws[:1])]
        return compat.summary(self.dataset[names])

    def random_draws(self, n: int, rng: np.random.Generator) -> Draws:
        """In random order, with no draw repeated until all have been used."""
        return self.draws[np.resize(rng.permutation(len(self.draws)), n)]

    def contents(self) -> tuple[dict[str, Any], dict[str, Any]]:
        import xarray as xr

        groups = compat.groups_of(self.idata)
        # It is large and quick to compute again, except with users' own code, which a file cannot hold.
        if self.design.fused:
            groups.pop("log_likelihood", None)
        stats = xr.Dataset({name: (("chain", "draw"), values) for name, values in self.stats.items()})
        meta = {"settings": self.settings, "idata": list(groups), "record": self.record or record_of(self)}
        return groups | {"sampler": stats}, meta

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "idata"}

    def __repr__(self) -> str:
        chains, draws = self.shape
        return self._text(f"Posterior from {self.heading()}: {chains} × {draws:,} draws")
