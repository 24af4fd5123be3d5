"""The result of `sample`."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ssfbayes import compat
from ssfbayes._version import __version__
from ssfbayes.errors import Notice
from ssfbayes.inference.results.fit import Fit, Options
from ssfbayes.likelihood.states.likelihood import StatesLikelihood
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.parameters.blocks import Variable
from ssfbayes.terms.parameters.draws import Draws
from ssfbayes.terms.parameters.labels import (
    level_variables,
    log_prior_variables,
    new_variables,
    population_variables,
)
from ssfbayes.terms.specification import Specification

if TYPE_CHECKING:
    import xarray as xr


class SampledFit(Fit):
    """The draws behind a public `Posterior`."""

    def __init__(
        self,
        model: Specification,
        strata: StrataData,
        draws: Draws,
        warnings: Sequence[Notice],
        *,
        stats: dict[str, np.ndarray],
        settings: dict[str, Any],
        saved: "dict[str, xr.Dataset] | None" = None,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(model, strata, draws, warnings, method="nuts", **options)
        self.stats = stats  # each is [chain, draw]; the draws run through one chain after another
        self.settings = settings  # as JSON. For draws that were made elsewhere, "source" says where.
        self._saved = saved or {}  # groups of idata that came from elsewhere

    @property
    def has_priors(self) -> bool:
        return self.settings.get("source") != "potential"

    @property
    def shape(self) -> tuple[int, int]:
        chains, draws = self.stats["diverging"].shape
        return chains, draws

    @cached_property
    def idata(self) -> "compat.InferenceData":
        from ssfbayes.inference.results.pointwise import lazy_log_likelihood

        groups = {
            "posterior": self.dataset,
            "sample_stats": self._labelled([Variable(n, {}, v.ravel()) for n, v in self.stats.items()]),
            "log_likelihood": lazy_log_likelihood(self._pointwise, (*self.shape, len(self.strata))),
        }
        if self.has_priors and "log_prior" not in self._saved:
            groups["log_prior"] = self._labelled(log_prior_variables(self.draws))
        return compat.to_idata(groups | self._saved)

    def add_group(self, name: str, dataset: "xr.Dataset") -> None:
        """Add it to idata, or replace the group of that name."""
        compat.set_group(self.idata, name, dataset)
        self._saved = self._saved | {name: dataset}  # so that it outlives pickling, which drops idata

    @cached_property
    def dataset(self) -> "xr.Dataset":
        if "posterior" in self._saved:
            return self._saved["posterior"]
        draws, rng = self.draws, np.random.default_rng(self.settings.get("seed", 0))
        variables = population_variables(draws) + level_variables(draws)
        dataset = self._labelled(variables + new_variables(draws, self.animal_groups, rng))
        return dataset.assign_attrs(self.settings, ssfbayes_version=__version__)

    def _labelled(self, variables: list[Variable]) -> "xr.Dataset":
        import xarray as xr

        coords: dict[str, object] = dict(zip(("chain", "draw"), map(np.arange, self.shape), strict=True))
        arrays = {}
        for name, own, values, _ in variables:
            arrays[name] = ("chain", "draw", *own), values.reshape(*self.shape, *values.shape[1:]).copy()
            coords |= own
        return xr.Dataset(arrays, coords)

    def _pointwise(self, row: int) -> np.ndarray:
        """Each step's log density given all the other steps, which is what LOO needs."""
        likelihood, coefficients = self.problem.likelihood, self.draws[row : row + 1].of_units(self.units)[0]
        if isinstance(likelihood, StatesLikelihood):
            return likelihood.leave_one_out(coefficients)
        return likelihood.pointwise(coefficients)

    def summary(self, *, animals: bool = False) -> pd.DataFrame:
        names = list(self.dataset) if animals else [one.name for one in population_variables(self.draws[:1])]
        return compat.summary(self.dataset[names])

    def random_draws(self, n: int, rng: np.random.Generator) -> Draws:
        """In random order, with no draw repeated until all have been used."""
        return self.draws[np.resize(rng.permutation(len(self.draws)), n)]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in super().__getstate__().items() if name != "idata"}

    def __repr__(self) -> str:
        chains, draws = self.shape
        return self._text(f"Posterior from {self.heading()}: {chains} × {draws:,} draws")
