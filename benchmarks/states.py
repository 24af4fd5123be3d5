"""The speed of models with states: a gradient, `find_mle` on hmmSSF's example, and NUTS on the elk.

NumPyro would take most of an hour, so it is projected as in `sampling.py`: its own best gradient time, times
the gradients that the same non-centred model takes on our kernel, with the chains perfectly parallel.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import workloads as cases
from coordinates import plain_form
from measuring import CHAINS, child, fastest, main, reported_ess, timed
from peer_arrays import arrays_of
from peer_states import numpy_fit

import ssfbayes as ssf
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.public import fit_of
from ssfbayes.strata.strata import data_of


def elk(**options):
    model, strata = cases.elk()
    return ssf.Model(model.formula, random_effects="id", **options), strata


def gradient():
    plain, strata = elk()
    seconds = {}
    for states, transitions in (1, "1"), (2, "1"), (3, "1"), (2, "night"), (2, "sun_elevation"):
        model = ssf.Model(plain.formula, random_effects="id", states=states, transitions=transitions)
        problem = Problem.of(model, data_of(strata))
        coefficients = np.tile(problem.design.start, (len(problem.units), 1))
        problem.likelihood(coefficients)
        seconds[states] = fastest(lambda p=problem, c=coefficients: p.likelihood(c))
        label = f"elk, {states} states, transitions {transitions}"
        yield f"{label}: ms a gradient", 1000 * seconds[states]
        yield f"{label}: over {states} one-state gradients", seconds[states] / seconds[1] / states


def estimate():
    table = pd.read_csv(cases.DATA / "states/hmmssf_points.csv.gz")
    table = table.assign(step=1000 * table["step"], log_h=np.log(table["w"] / (2e6 * np.pi)))
    strata = ssf.read_strata(
        table, id="ID", used="obs", step_length="step", turn_angle="angle", sequence="stratum"
    )
    model = ssf.Model("cov1", states=2)
    fit = fit_of(model.find_mle(strata))
    ours = fastest(lambda: model.find_mle(strata))
    yield "hmmSSF's example, find_mle: seconds", ours
    for label, exact in ("differences", False), ("a hand-written gradient", True):
        # The peer is given our starting values, which cost it nothing.
        seconds, (found, _) = timed(numpy_fit, arrays_of(model, strata), fit.layout.design.start, exact)
        if (np.abs(found - fit.coefficients()) > 0.05 * np.sqrt(np.diag(fit.covariance))).any():
            raise RuntimeError(f"NumPy found another optimum: {found}")
        yield f"hmmSSF's example, NumPy with {label}: seconds", seconds
        yield f"hmmSSF's example, NumPy with {label}: over ours", seconds / ours


def sampling():
    seconds = {}
    for states in 1, 2:
        model, strata = elk(states=states)
        model.sample(strata, chains=1, tune=20, draws=4, target_accept=0.8, seed=0)  # loads the compiled code
        seconds[states], posterior = timed(model.sample, strata, seed=1)
        table, label = posterior.summary(animals=True), f"elk, {states} states, sample"
        yield f"{label}: seconds", seconds[states]
        yield f"{label}: divergences", posterior.idata.sample_stats["diverging"].sum()
        yield f"{label}: target_accept", fit_of(posterior).settings["target_accept"]
        yield f"{label}: gradients a draw", posterior.idata.sample_stats["n_steps"].mean()
        yield f"{label}: largest R-hat", table["r_hat"].max()
        yield f"{label}: worst ESS", table["ess_bulk"].min()
        yield f"{label}: ESS a second", reported_ess(posterior) / seconds[states]
    yield "elk, sample: two states over one", seconds[2] / seconds[1]


def numpyro():
    model, strata = elk(states=2)
    arrays, likelihood = arrays_of(model, strata), Problem.of(model, data_of(strata)).likelihood
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder) / "arrays.npz", **arrays)
        peer = child("peer_states.py", path, one_core=True)[1]
    ours = likelihood(np.tile(arrays["mu"], (len(strata.animals), 1)))[0].sum()
    if abs(ours + np.log(data_of(strata).table["step_length"]).sum() - peer["loglik"]) > 0.05:
        raise RuntimeError("NumPyro's likelihood is not ours.")
    yield "elk, 2 states, NumPyro: ms a gradient", 1000 * peer["gradient"]
    stats, warmup, ess = plain_form(model, strata, centred=False)
    seconds = (int(stats["n_steps"].sum()) + warmup) * peer["gradient"] / CHAINS
    yield "elk, 2 states, NumPyro: seconds, projected", seconds
    yield "elk, 2 states, NumPyro: ESS a second, projected", ess / seconds


PARTS = {part.__name__: part for part in (gradient, estimate, sampling, numpyro)}


def run(parts):
    warnings.simplefilter("ignore", ssf.FitWarning)
    warnings.simplefilter("ignore", ssf.DataWarning)
    for part in parts:
        yield from PARTS[part]()


if __name__ == "__main__":
    main(run, __doc__, parts=list(PARTS))
