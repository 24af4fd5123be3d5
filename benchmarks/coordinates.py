"""Gradients for each effective draw of the worst parameter: our coordinates, centred and non-centred.

All three run nutpie on the same posterior and on our kernel, so only the coordinates differ. The counts do
not depend on how busy the machine is.
"""

import numpy as np
import workloads as cases
from measuring import CHAINS, DRAWS, main, reported_ess, worst_ess
from peer_arrays import arrays_of
from peer_samplers import TUNE

from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.public import fit_of
from ssfbayes.strata.strata import data_of


def plain_form(model, strata, centred):
    """Sample the textbook form of a model in which every coefficient varies, with half-normal priors."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    likelihood, data = Problem.of(model, data_of(strata)).likelihood, arrays_of(model, strata)
    terms, animals = len(data["mu"]), len(strata.animals)

    def split(x):
        mu, sd, effects = x[:terms], np.exp(x[terms : 2 * terms]), x[2 * terms :].reshape(animals, terms)
        return (mu, sd, (effects - mu) / sd, effects) if centred else (mu, sd, effects, mu + sd * effects)

    @np.errstate(all="ignore")
    def density(x):
        mu, sd, z, own = split(x)
        values, slopes = likelihood(own)
        away, spread = (mu - data["mu"]) / data["sigma"], (sd / data["sd_scale"]) ** 2
        value = values.sum() + np.log(sd).sum() - (away @ away + spread.sum() + (z * z).sum()) / 2
        if centred:
            value -= animals * np.log(sd).sum()
            by_mu, by_sd, by_effect = (z / sd).sum(axis=0), (z * z - 1).sum(axis=0), slopes - z / sd
        else:
            by_mu, by_sd, by_effect = slopes.sum(axis=0), (slopes * z).sum(axis=0) * sd, slopes * sd - z
        return value, np.concatenate([by_mu - away / data["sigma"], by_sd + 1 - spread, by_effect.ravel()])

    middle = np.concatenate([data["mu"], np.full(terms, -1.0), np.tile(data["mu"] * centred, animals)])
    compiled = from_pyfunc(
        len(middle),
        lambda: density,
        lambda *_: lambda x: {"x": x.copy()},
        [np.dtype(float)],
        [middle.shape],
        ["x"],
        make_initial_point_fn=lambda seed: (
            middle + np.random.default_rng(seed).uniform(-0.3, 0.3, len(middle))
        ),
    )
    trace = nutpie.sample(compiled, chains=CHAINS, tune=TUNE, draws=DRAWS, seed=1, progress_bar=False)
    draws = [[split(x) for x in chain] for chain in trace.posterior["x"].to_numpy()]
    ess = worst_ess([[[draw[part] for draw in chain] for chain in draws] for part in (0, 1, 3)])
    return trace.sample_stats, int(trace.warmup_sample_stats["n_steps"].sum()), ess


def ours(model, strata):
    posterior = model.sample(strata, chains=CHAINS, draws=DRAWS, seed=1)
    return (
        posterior.idata.sample_stats,
        fit_of(posterior).settings["warmup_gradients"],
        reported_ess(posterior),
    )


def run(workloads):
    for name in workloads:
        model, strata = getattr(cases, name)()
        for form in ("conditional", "centred", "non-centred"):
            stats, warmup, ess = (
                ours(model, strata) if form == "conditional" else plain_form(model, strata, form == "centred")
            )
            gradients = int(stats["n_steps"].sum())
            yield f"{name}, {form}: gradients an effective draw", gradients / ess
            yield f"{name}, {form}: gradients with warm-up", gradients + warmup
            yield f"{name}, {form}: worst ESS", ess
            yield f"{name}, {form}: divergences", int(stats["diverging"].sum())


if __name__ == "__main__":
    main(run, __doc__, workloads=["elk", "herd"])
