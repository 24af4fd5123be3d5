"""What a saved fit must say for itself, since the code that would work it out again may change."""

from typing import Any

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.inference.results.fit import Fit
from ssfbayes.terms.priors.assignment import Assigned, ModelPriors

_PROBES = 100


def record_of(fit: Fit) -> dict[str, Any]:
    """Every prior in numbers, defaults included; and, for a user's own code, some of its values."""
    return {
        "priors": None if fit.method == "mle" else _priors(ModelPriors.of(fit.model, fit.design)),
        "probe": None if fit.design.fused else _probe(fit).tolist(),
    }


def require_same_code(fit: Fit, record: dict[str, Any]) -> None:
    """An edited function would give other predictions from the old coefficients."""
    if record["probe"] is None:
        return
    try:
        found = _probe(fit)
    except InputError:  # the code is not at hand, and whatever needs it will say so
        return
    if not np.allclose(found, record["probe"], rtol=1e-6, atol=1e-6):
        raise InputError(
            "Your selection function or family gives other likelihoods than it gave in the saved fit, so it "
            "has changed since. Define it as it was, or fit the model again."
        )


def _probe(fit: Fit) -> np.ndarray:
    values = fit.problem.likelihood.pointwise(fit.unit_coefficients())
    return values[:: max(1, len(values) // _PROBES)]


def _priors(priors: ModelPriors) -> dict[str, Any]:
    def rows(assigned: list[Assigned]) -> list[dict[str, Any]]:
        return [{"on": one.label, "prior": one.prior._to_dict(), "default": one.default} for one in assigned]

    return {
        "fixed": rows(priors.fixed),
        "centring": priors.centring.tolist(),
        "sd": rows(priors.sd),
        "correlation": [prior._to_dict() for prior in priors.correlation],
    }
