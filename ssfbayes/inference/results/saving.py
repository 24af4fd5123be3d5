"""Fits as the groups and metadata of a netCDF file, and back. `docs/reference/file-format.md` lists them."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ssfbayes import compat
from ssfbayes.errors import InputError, Notice
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.fit import Fit, Options
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.storage import netcdf
from ssfbayes.strata import storage
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.parameters.draws import Draws, effects_name
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.priors.prior import Prior
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.states.design import design_from_dict

if TYPE_CHECKING:
    import xarray as xr

Groups = dict[str, "xr.Dataset"]
Meta = dict[str, Any]  # JSON
_PROBES = 100  # steps whose log-likelihoods are kept, to tell whether code or data have changed


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    import xarray as xr

    groups, strata = storage.to_groups(fit.strata)
    arrays = fit.draws.to_arrays().items()
    groups["parameters"] = xr.Dataset(
        {name: (("draw", *(f"{name}_axis_{axis}" for axis in range(1, x.ndim))), x) for name, x in arrays}
    )
    meta: Meta = {"model": fit.model._to_dict(), "design": fit.layout.design.to_dict(), "strata": strata}
    meta |= {"method": fit.method, "warnings": fit.warnings}
    meta["warning_codes"] = [getattr(notice, "code", "") for notice in fit.warnings]
    priors = [
        {"on": one.label, "prior": one.prior._to_dict(), "default": one.default} for one in fit.layout.priors
    ]
    probe = fit.probe if fit.is_loaded else _probe(fit.problem, fit)
    meta["record"] = {"priors": priors if fit.has_priors else None, "probe": probe}
    if isinstance(fit, OptimisedFit):
        groups["summary"] = xr.Dataset(fit.summary().rename_axis("parameter"))
        covariance, curvatures = ("parameter", "other_parameter"), ("unit", "term", "other_term")
        groups["uncertainty"] = xr.Dataset(
            {"covariance": (covariance, fit.covariance), "curvatures": (curvatures, fit.curvatures)}
        )
        netcdf.write(path, "estimate", groups, meta | {"loglik": fit.loglik, "converged": fit.converged})
    elif isinstance(fit, SampledFit):
        shown = compat.groups_of(fit.idata)
        # It is large and quick to compute again, except with users' own code, which a file cannot hold.
        if fit.layout.design.fused:
            shown.pop("log_likelihood", None)
        groups["sampler"] = xr.Dataset({name: (("chain", "draw"), x) for name, x in fit.stats.items()})
        netcdf.write(
            path, "posterior", shown | groups, meta | {"settings": fit.settings, "idata": list(shown)}
        )


def restore(groups: Groups, meta: Meta, model: Specification, strata: StrataData) -> Fit:
    """The fit has the priors that it was made with, even if the defaults have changed since."""
    given = meta["record"]["priors"] is not None
    layout = Layout.of(design_from_dict(meta["design"], model), model.priors if given else {})
    layout = layout if meta["method"] == "nuts" and given else layout.at_medians()
    arrays = {str(name): array.to_numpy() for name, array in groups["parameters"].items()}
    if meta["format_version"] == 1:
        arrays, meta = _from_version_1(arrays, meta, layout)
    if given:
        pairs = zip(layout.priors, meta["record"]["priors"], strict=True)
        layout = layout.with_priors(
            [replace(one, prior=Prior._from_dict(saved["prior"])) for one, saved in pairs]
        )
    notices = [Notice(*pair) for pair in zip(meta["warnings"], meta["warning_codes"], strict=True)]
    common = model, strata, Draws.from_arrays(layout, arrays), notices
    loaded: Options = {"is_loaded": True, "probe": meta["record"]["probe"]}
    if meta["method"] == "nuts":
        stats = {str(name): array.to_numpy() for name, array in groups["sampler"].items()}
        shown = {name: groups[name] for name in meta["idata"]}
        return SampledFit(*common, stats=stats, settings=meta["settings"], saved=shown, **loaded)
    return OptimisedFit(
        *common,
        method=meta["method"],
        loglik=meta["loglik"],
        converged=meta["converged"],
        covariance=groups["uncertainty"]["covariance"].to_numpy(),
        curvatures=groups["uncertainty"]["curvatures"].to_numpy(),
        **loaded,
    )


def _from_version_1(
    arrays: dict[str, np.ndarray], meta: Meta, layout: Layout
) -> tuple[dict[str, np.ndarray], Meta]:
    """It held the vector of parameters and their priors in three parts, and its warnings had no codes."""
    values = np.hstack([arrays[name] for name in ("fixed", "sd", "correlation") if name in arrays])
    effects = {effects_name(term): arrays[f"effects_{i}"] for i, term in enumerate(layout.terms)}
    if priors := meta["record"]["priors"]:
        pairs = zip(priors["correlation"], layout.terms, strict=True)
        lkj = [
            {"prior": one} for one, term in pairs if term.correlations for _ in term.correlations.positions
        ]
        priors = priors["fixed"] + priors["sd"] + lkj
    changes = {"record": meta["record"] | {"priors": priors}, "warning_codes": [""] * len(meta["warnings"])}
    return {block.name: values[:, block.positions] for block in layout.blocks} | effects, meta | changes


def same_likelihood(problem: Problem, saved: Fit) -> bool:
    """Whether the problem gives the log-likelihoods that the fit had when it was saved."""
    return saved.probe is None or bool(np.allclose(_probe(problem, saved), saved.probe, rtol=1e-6, atol=1e-6))


def require_same_code(fit: Fit) -> None:
    """An edited function would give other predictions from the old coefficients."""
    try:
        if fit.layout.design.fused or same_likelihood(fit.problem, fit):
            return
    except InputError:  # the code is not at hand, and whatever needs it will say so
        return
    raise InputError(
        "Your selection function or family gives other likelihoods than it gave in the saved fit, so it "
        "has changed since. Define it as it was, or fit the model again."
    )


def _probe(problem: Problem, fit: Fit) -> list[float]:
    values = problem.likelihood.pointwise(fit.unit_coefficients())
    return values[:: max(1, len(values) // _PROBES)].tolist()
