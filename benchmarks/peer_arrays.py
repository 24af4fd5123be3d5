"""A workload's points and priors as plain arrays, so that every peer fits exactly our posterior."""

import numpy as np
import pandas as pd

from ssfbayes.inference.starts import bind
from ssfbayes.strata.strata import data_of
from ssfbayes.terms.parameters.blocks import Coefficients, Scales
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.states.chain import FROM_STATIONARY, Chain


def arrays_of(model, strata):
    """`features` are [step, point, term], less the observed point's. With movement, the last three are log
    length, length and the turn's cosine, in which a gamma and von Mises kernel is linear."""
    whole = bind(model, data_of(strata))
    design = whole.states[0].design  # the peers' states are alike
    lags = Chain.of(data_of(strata)).lags % FROM_STATIONARY if model.states else np.empty(0)
    fixed, sd = map(Layout.of(whole, model.priors).priors_of, (Coefficients, Scales))
    data, inside = data_of(strata).values(design.variables), data_of(strata).inside()
    features = list(design.habitat_differences(data, inside))
    offset = np.where(inside, 0.0, -1e30)
    if design.step:
        moves = np.log(data["step_length"]), data["step_length"], np.cos(data["turn_angle"])
        features += [np.where(inside, move - move[:, :1], 0) for move in moves]
        offset = np.where(inside, data_of(strata).log_weight(), -1e30)
    exponential = any(one.prior.name == "Exponential" for one in sd)
    return {
        "features": np.stack(features, axis=-1),
        "offset": offset,
        "animal": pd.factorize(data_of(strata).table["id"])[0],
        "lags": lags,
        "moves": bool(design.step),
        "varying": np.array(whole.groups[0].coefficients if whole.groups else [], int),
        "mu": np.array([one.prior.parameters["mu"] for one in fixed], float),
        "sigma": np.array([one.prior.parameters["sigma"] for one in fixed], float),
        "exponential": exponential,  # or else half-normal
        "sd_scale": np.array(
            [1 / one.prior.parameters["lam"] if exponential else one.prior.parameters["sigma"] for one in sd]
        ),
    }


def table_of(arrays):
    """The same in long form, for R. Length is standardised, as R's fitters need."""
    step, point = np.nonzero(arrays["offset"] > -1e29)
    features = arrays["features"][step, point]
    if arrays["moves"]:
        features[:, -2] /= features[:, -2].std()
    table = pd.DataFrame(features).add_prefix("x")
    offset = (arrays["offset"] - arrays["offset"][:, :1])[step, point]
    return table.assign(used=(point == 0).astype(int), stratum=step, id=arrays["animal"][step], shift=offset)
