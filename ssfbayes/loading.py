"""Open what `save` wrote."""

import os
from dataclasses import replace
from typing import Any

from ssfbayes.errors import InputError, checks_keywords, listing
from ssfbayes.habitat import Habitat
from ssfbayes.inference.results import saving
from ssfbayes.inference.results.public import Estimate, Posterior, result_of
from ssfbayes.model import Model
from ssfbayes.storage import netcdf
from ssfbayes.strata import storage
from ssfbayes.strata.covariates import require_same_habitat, sample_fixes
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.strata import Strata

_CHECKED_STEPS = 500


@checks_keywords
def load(
    path: str | os.PathLike[str], *, model: Model | None = None, habitat: Habitat | None = None
) -> Estimate | Posterior | Strata:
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
        fit = saving.restore(groups, meta, _model(meta["model"], model), strata)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"'{path}' is damaged ({error!r}). Copy it again from its source, or save it again."
        ) from error
    saving.require_same_code(fit)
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


def _model(saved: dict[str, Any], given: object) -> Model:
    model = Model._from_dict(saved)
    if given is None:
        return model
    if not (isinstance(given, Model) and given._to_dict() == model._to_dict()):
        raise InputError(f"model= is not the model that was fitted. Leave it out, or make this one:\n{model}")
    return given
