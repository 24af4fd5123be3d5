"""Open what `save` wrote."""

import os
from dataclasses import replace
from typing import Any

from ssfbayes.errors import InputError, checks_keywords, listing
from ssfbayes.habitat import Habitat
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.fit import values_from_dataset
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.inference.results.public import result_of
from ssfbayes.inference.results.record import require_same_code
from ssfbayes.model import Model
from ssfbayes.storage import netcdf
from ssfbayes.strata import storage
from ssfbayes.strata.covariates import require_same_habitat, sample_fixes
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.strata import Strata
from ssfbayes.terms.design import Design

_CHECKED_STEPS = 500


@checks_keywords
def load(path: str | os.PathLike[str], *, model: Model | None = None, habitat: Habitat | None = None) -> Any:
    """Read the `Estimate`, `Posterior` or `Strata` in a file. No code in the file is run.

    Parameters
    ----------
    path : path
    model : Model, optional
        The model that was fitted, if it has a `Selection` or a family of your own: files hold no code.
        Summaries do not need it.
    habitat : Habitat, optional
        The same layers, if their files have moved or they were functions. Simulation and maps need them.
        They must give the saved values at the observed points.

    Examples
    --------
    >>> posterior.save("posterior.nc")
    >>> ssf.load("posterior.nc").summary().equals(posterior.summary())
    True
    """
    kind, groups, meta = netcdf.read(path)
    try:
        strata = storage.from_groups(groups, meta if kind == "strata" else meta["strata"])
        if habitat is not None:
            strata = _with_habitat(strata, habitat)
        if kind == "strata":
            return Strata(strata)
        fit, record = _fit(kind, groups, meta, strata, model), meta["record"]
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"'{path}' is damaged ({error!r}). Copy it again from its source, or save it again."
        ) from error
    require_same_code(fit, record)
    return result_of(fit, Strata(strata))


def _with_habitat(strata: StrataData, habitat: object) -> StrataData:
    if not isinstance(habitat, Habitat):
        raise InputError(f"habitat must be a Habitat, not {type(habitat).__name__}.")
    if missing := [name for name in strata.layers if strata.made and name not in habitat.names]:
        raise InputError(
            f"The habitat lacks {listing(missing)}, which the saved strata used. Add those layers."
        )
    if strata.made:
        some = strata.observed().subset(slice(None, None, max(1, len(strata) // _CHECKED_STEPS)))
        at_ends = sample_fixes(habitat, some.table, "end", some.crs)
        require_same_habitat(some, replace(some, points={n: v[:, None] for n, v in at_ends.items()}))
    return replace(strata, held_habitat=habitat, saved_habitat=None)


def _fit(
    kind: str, groups: dict[str, Any], meta: dict[str, Any], strata: StrataData, model: Any
) -> OptimisedFit | SampledFit:
    saved = Model._from_dict(meta["model"])
    if model is not None and not (isinstance(model, Model) and model._to_dict() == saved._to_dict()):
        raise InputError(f"model= is not the model that was fitted. Leave it out, or make this one:\n{saved}")
    model = model or saved
    values = values_from_dataset(Design.from_dict(meta["design"], model), groups["parameters"])
    common = model, strata, values, meta["warnings"]
    if kind == "posterior":
        stats = {name: array.to_numpy() for name, array in groups["sampler"].items()}
        shown = {name: groups[name] for name in meta["idata"]}
        return SampledFit(*common, stats=stats, settings=meta["settings"], saved=shown, record=meta["record"])
    covariance, curvatures = (groups["uncertainty"][name].to_numpy() for name in ("covariance", "curvatures"))
    results = {name: meta[name] for name in ("method", "loglik", "converged", "record")}
    return OptimisedFit(*common, covariance=covariance, curvatures=curvatures, **results)
