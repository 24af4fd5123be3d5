"""A log-normal fit needs points with a heavy tail, most of all when the steps are not log-normal."""

import numpy as np
from landscapes import Landscape, continuous
from study import Outcome, covers, warned
from walks import log_normal, walk

import ssfbayes as ssf

CODE = "too-few-points"


def on_a_gamma_proposal(rng):
    """The model is wrong, so intervals are set against the exact fit, which is known with no habitat."""
    steps = walk(rng, Landscape(z=continuous(rng)), {"z": 0}, animals=3, steps=150, shape=0.8).steps()
    logs = np.log(steps.to_frame()["step_length"].to_numpy())
    exact = {"beta_m[mean]": logs.mean() + logs.var() / 2, "beta_m[shape]": np.log(logs.std())}
    model = ssf.Model("1", step="log_normal", turn="uniform")
    strata = ssf.make_strata(steps, n_points=34, proposal=ssf.Proposal("gamma", "uniform"))
    trapped, cured = model.find_mle(strata), model.find_mle(model.refine(strata, error=0.1))

    def error(fit):
        table = fit.summary()
        return max(
            abs(table.loc[row, "estimate"] - value) / table.loc[row, "se"] for row, value in exact.items()
        )

    more = {"error in SE": error(trapped), "error after refine": error(cured)}
    return Outcome(warned(trapped, CODE), covers(trapped.summary(), exact), more=more)


def on_the_default_points(rng):
    """A correct model, on which the guard should stay quiet."""
    landscape = Landscape(z=continuous(rng))
    walks = walk(rng, landscape, {"z": 0.5}, animals=5, steps=200, mean=100, shape=1.0, lengths=log_normal)
    fit = ssf.Model("z", step="log_normal").find_mle(walks.strata(n_points=55))
    return Outcome(
        warned(fit, CODE), covers(fit.summary(), {"beta_h[z]": 0.5, "step_mean": 100, "step_shape": 1})
    )


STUDIES = {
    "log-normal fit, gamma proposal": on_a_gamma_proposal,
    "log-normal steps, default points (correct)": on_the_default_points,
}
