"""`find_mle` and `find_map`, against SciPy's optimisers and against quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import ssfbayes as ssf
from ssfbayes import Prior
from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.optimise.laplace import Laplace
from ssfbayes.inference.optimise.objective import Objective
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.public import fit_of
from ssfbayes.likelihood.reference import ReferenceLikelihood
from ssfbayes.strata.strata import data_of
from ssfbayes.terms.parameters.blocks import Coefficients
from tests.inference.herds import KNOWN, TRUTH, herd, quietly, slopes, small, step_logliks
from tests.inference.test_coordinates import CASES

pytestmark = pytest.mark.filterwarnings("ignore:Too few points")
HABITAT = {"forage": 0.6, "wet": -0.4}


def maximise(function, start):
    """The optimum, its value, and standard errors from a numerical Hessian."""
    best = optimize.minimize(lambda x: -function(x), start, method="BFGS", jac="3-point")
    hessian = slopes(lambda x: slopes(function, x, 1e-3), best.x, 1e-3)
    return best.x, -best.fun, np.sqrt(np.diag(np.linalg.inv(-hessian)))


def test_a_pooled_mle_with_its_errors_and_intervals():
    table, strata = small()
    names = ["forage", "wet", "mean", "mean:heat", "shape", "concentration"]
    x, loglik, se = maximise(
        lambda x: step_logliks(table, dict(zip(names, x, strict=True))).sum(), [0, 0, 5, 0, 0, 0]
    )
    fit = quietly(ssf.Model("forage + wet", step=ssf.Gamma(mean="heat")).find_mle, strata)
    summary = fit.summary()
    expected = np.column_stack([x, se, x - 1.959964 * se, x + 1.959964 * se])
    np.testing.assert_allclose(summary[:6], expected, atol=3e-4)
    mean = np.exp(x[2])
    np.testing.assert_allclose(
        summary.loc["step_mean"], [mean, mean * se[2], *np.exp(expected[2, 2:])], rtol=1e-3
    )
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert fit.aic == pytest.approx(-2 * loglik + 12, abs=2e-3)


def test_map_maximises_each_prior_on_its_own_scale_with_no_jacobian():
    table = herd([15])
    priors = {
        "forage": Prior("StudentT", nu=3, mu=-1, sigma=0.4),
        "step_mean": Prior("Gamma", alpha=4, beta=0.04),
        "beta_m[shape]": Prior("Normal", mu=1, sigma=0.5),
        "turn_concentration": Prior("LogNormal", mu=0, sigma=0.5),
    }

    def loglik(x):
        return step_logliks(
            table, dict(zip(["forage", "mean", "shape", "concentration"], x, strict=True))
        ).sum()

    def log_posterior(x):
        return (
            loglik(x)
            + stats.t.logpdf(x[0], 3, -1, 0.4)
            + stats.gamma.logpdf(np.exp(x[1]), 4, scale=25)
            + stats.norm.logpdf(x[2], 1, 0.5)
            + stats.lognorm.logpdf(x[3], 0.5)
        )

    x = optimize.minimize(lambda x: -log_posterior(x), [0, 5, 0.5, 1], method="Nelder-Mead", tol=1e-7).x
    model, strata = ssf.Model("forage", priors=priors), ssf.read_strata(table)
    fit = quietly(model.find_map, strata)
    np.testing.assert_allclose(fit.summary()["estimate"][:4], x, atol=5e-4)
    assert fit.aic == pytest.approx(-2 * loglik(x) + 8, abs=5e-3)
    plain = quietly(ssf.Model("forage").find_mle, strata)
    assert quietly(model.find_mle, strata).summary().equals(plain.summary())


class Mixed:
    """Correlated effects on forage and wet, integrated out one animal at a time."""

    def __init__(self, table):
        self.animals = []
        for _, rows in table.groupby("id"):
            x = rows[["forage", "wet"]].to_numpy().reshape(-1, 8, 2)
            self.animals.append(x - x[rows["used"].to_numpy().reshape(-1, 8)][:, None])

    def modes(self, x):
        """For each animal: its log density, mode and curvature, by Newton's method."""
        mu, (a, b, rho) = x[:2], x[2:]
        covariance = np.array([[a * a, rho * a * b], [rho * a * b, b * b]])
        precision, prior = np.linalg.inv(covariance), stats.multivariate_normal(mu, covariance)
        for points in self.animals:
            beta = np.array(mu)
            for _ in range(7):
                share = special.softmax(points @ beta, axis=1)
                mean = np.einsum("sk,skt->st", share, points)
                bend = np.einsum("sk,skt,sku->tu", share, points, points) - mean.T @ mean + precision
                beta -= np.linalg.solve(bend, mean.sum(axis=0) + precision @ (beta - mu))

            def density(betas, points=points):
                return prior.logpdf(betas) - special.logsumexp(points @ betas.T, axis=1).sum(axis=0)

            yield density, beta, bend

    def marginal(self, x, nodes=1):
        """Adaptive Gauss-Hermite quadrature, which with one node is Laplace's approximation."""
        z, weights = special.roots_hermitenorm(nodes)
        z = np.array(np.meshgrid(z, z)).reshape(2, -1).T
        weights, total = np.outer(weights, weights).ravel(), 0
        for density, mode, bend in self.modes(x):
            root = np.linalg.cholesky(np.linalg.inv(bend))
            terms = density(mode + z @ root.T) + (z * z).sum(axis=1) / 2
            total += special.logsumexp(terms, b=weights) + np.log(np.diag(root)).sum()
        return total


@pytest.fixture(scope="module")
def mixed():
    table = herd([60] * 8, HABITAT, {"forage": 0.6, "wet": 0.9})
    return Mixed(table), ssf.read_strata(table)


def test_laplace_matches_quadrature(mixed):
    reference, strata = mixed
    fit = ssf.Model("forage + wet + (forage + wet | id)", **KNOWN).find_mle(strata)
    x, se = fit.summary()[["estimate", "se"]].to_numpy().T
    assert fit.converged
    assert fit.loglik == pytest.approx(reference.marginal(x), abs=1e-3)
    assert fit.loglik == pytest.approx(reference.marginal(x, nodes=15), abs=0.05)
    assert fit.aic == -2 * fit.loglik + 10

    covariance = np.linalg.inv(-slopes(lambda x: slopes(reference.marginal, x, 1e-3), x, 1e-3))
    np.testing.assert_allclose(se, np.sqrt(np.diag(covariance)), rtol=0.01)
    # A Newton step gives the distance to each optimum.
    assert np.abs(covariance @ slopes(reference.marginal, x, 1e-4) / se).max() < 0.002
    assert np.abs(covariance @ slopes(lambda x: reference.marginal(x, 15), x, 1e-4) / se).max() < 0.03


def test_each_animals_estimate_and_error(mixed):
    reference, strata = mixed
    fit = ssf.Model("forage + wet + (forage + wet | id)", **KNOWN).find_mle(strata)
    table = fit.summary(animals=True)
    x, population = table["estimate"][:5].to_numpy(), fit_of(fit).covariance[:2, :2]
    precision = np.linalg.inv(np.outer(x[2:4], x[2:4]) * [[1, x[4]], [x[4], 1]])
    for name, (_, mode, bend) in zip(strata.animals, reference.modes(x), strict=True):
        rows = table.loc[[f"beta_h_id[{name}, {term}]" for term in HABITAT]]
        follows = np.linalg.solve(bend, precision)
        covariance = np.linalg.inv(bend) + follows @ population @ follows.T
        np.testing.assert_allclose(rows["estimate"], mode, atol=1e-3)
        np.testing.assert_allclose(rows["se"], np.sqrt(np.diag(covariance)), rtol=0.02)
    new = table.loc[[f"beta_h_new[{term}]" for term in HABITAT]]
    np.testing.assert_allclose(new["estimate"], x[:2])
    np.testing.assert_allclose(new["se"], np.hypot(x[2:4], table["se"][:2]), rtol=0.04)


def test_a_mixed_map_has_no_jacobian_for_sd_or_correlation(mixed):
    reference, strata = mixed
    priors = {"beta_h": Prior("Normal"), "sd_h": Prior("Gamma", alpha=2, beta=5), "corr": Prior("LKJ", eta=3)}
    fit = ssf.Model("forage + wet + (forage + wet | id)", **KNOWN, priors=priors).find_map(strata)
    x, se = fit.summary()[["estimate", "se"]].to_numpy().T

    def log_posterior(x):
        prior = stats.norm.logpdf(x[:2]).sum() + stats.gamma.logpdf(x[2:4], 2, scale=0.2).sum()
        return reference.marginal(x) + prior + stats.beta.logpdf(x[4], 3, 3, -1, 2)

    assert np.abs(slopes(log_posterior, x, 1e-4) * se).max() < 0.003
    assert fit.loglik == pytest.approx(reference.marginal(x), abs=1e-3)


@pytest.mark.parametrize("name", ["across formulas", "nested", "crossed"])
def test_the_marginal_likelihood_and_its_gradient_in_any_hierarchy(name):
    formula, options, _ = CASES[name]
    problem = Problem.of(ssf.Model(formula, **options), data_of(small()[1]))
    exact = ReferenceLikelihood.of(problem.design, problem.strata, problem.units.of_step)
    coordinates = Coordinates.of(problem, problem.layout)
    hierarchy, rng = coordinates.hierarchy, np.random.default_rng(0)
    objective = Objective(Laplace(problem, hierarchy, coordinates.mode), use_priors=False)
    effects, fixed = hierarchy.n_effects, coordinates.mode.latent[hierarchy.n_effects :]
    x = np.concatenate([fixed, rng.uniform(0.2, 0.7, hierarchy.n_scales + hierarchy.n_correlations)])

    def dense(x):
        def coefficients(z):
            latent = np.concatenate([z, objective.split(x)[0]])
            return hierarchy.draws(latent[None], objective.entries(x)[None]).of_units(problem.units)[0]

        z, loading = np.zeros(effects), slopes(coefficients, np.zeros(effects), 1)
        for _ in range(6):
            beta = coefficients(z)
            bends = slopes(lambda d, beta=beta: exact(beta + d)[1], np.zeros(beta.shape[1]), 1e-2)
            bend = np.eye(effects) - np.einsum("aui,iuj,buj->ab", loading, bends, loading, optimize=True)
            z += np.linalg.solve(bend, np.einsum("aui,ui->a", loading, exact(beta)[1]) - z)
        return exact(coefficients(z))[0].sum() - z @ z / 2 - np.linalg.slogdet(bend)[1] / 2

    value, gradient = objective(x)
    assert value == pytest.approx(dense(x), abs=2e-3)
    for direction in rng.normal(size=(3, len(x))):
        expected = (dense(x + 2e-3 * direction) - dense(x - 2e-3 * direction)) / 4e-3
        assert gradient @ direction == pytest.approx(expected, abs=0.02, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "k"),
    [("pooled", 6), ("independent", 10), ("correlated", 9), ("across formulas", 15), ("nested", 8)],
)
def test_aic_counts_coefficients_and_covariance_parameters(name, k):
    formula, options, _ = CASES[name]
    fit = quietly(ssf.Model(formula, **options).find_map, small()[1])
    assert fit.converged
    assert fit.aic == -2 * fit.loglik + 2 * k


@pytest.mark.parametrize("seed", [46, 48, 62], ids=["all at zero", "one at zero", "an axis to turn"])
def test_a_singular_covariance_does_not_trap_the_search(seed):
    """In these herds, plain ascent stops at a saddle where a standard deviation is zero."""
    rng, truth = np.random.default_rng(seed), {"forage": 0.6, "cover[forest]": 0.5, "cover[open]": -0.3}
    sizes = rng.choice([5, 20, 100], rng.choice([2, 3, 5, 10]))
    table = herd(sizes, truth, zip(truth, rng.choice([0, 0, 0.3], 3), strict=True), seed=seed)
    fit = quietly(
        ssf.Model("forage + cover + (forage + cover | id)", **KNOWN).find_mle, ssf.read_strata(table)
    )
    assert fit.converged
    assert "perfectly correlated" in fit.warnings[0]

    coordinates = Coordinates.of(fit_of(fit).problem, fit_of(fit).layout)
    objective = Objective(
        Laplace(fit_of(fit).problem, coordinates.hierarchy, coordinates.mode), use_priors=False
    )
    for _ in range(3):
        start = np.concatenate(
            [fit_of(fit).draws.of_kind(Coefficients)[0], rng.uniform(0.1, 0.6, 3), rng.uniform(-1.3, 1.3, 3)]
        )
        best = optimize.minimize(lambda x: [-v for v in objective(x)], start, jac=True, method="L-BFGS-B")
        assert fit.loglik > -best.fun - 2e-3


@pytest.mark.parametrize("method", ["find_mle", "find_map"])
def test_a_variance_at_zero_is_reported_as_such(method):
    one = herd([80], HABITAT)
    twins = [one.assign(id=name, stratum=one["stratum"] + 80 * n) for n, name in enumerate("abcd")]
    strata = ssf.read_strata(pd.concat(twins, ignore_index=True))
    with pytest.warns(ssf.FitWarning, match=r"'sd_h\[forage\]' is zero"):
        fit = getattr(ssf.Model("forage + wet + (forage | id)", **KNOWN), method)(strata)
    pooled, table = getattr(ssf.Model("forage + wet", **KNOWN), method)(strata), fit.summary(animals=True)
    assert fit.converged
    assert table.loc["sd_h[forage]", "estimate"] == 0
    assert table.loc["sd_h[forage]"][1:].isna().all()
    np.testing.assert_allclose(table[:2], pooled.summary(), atol=1e-4)
    np.testing.assert_allclose(table.loc["beta_h_id[a, forage]"], table.loc["beta_h[forage]"], rtol=1e-3)
    assert fit.aic == pytest.approx(pooled.aic + 2, abs=1e-3)


@pytest.mark.parametrize("method", ["find_mle", "find_map", "sample"])
@pytest.mark.slow
def test_units_and_origins_change_nothing(method):
    table = herd([60] * 6, TRUTH | {"mean:heat": 0.1}, {"forage": 0.6, "mean": 0.4})
    other = table.assign(
        forage=table["forage"] * 1000 + 2500,
        heat=table["heat"] * 1.8 + 32,
        step_length=table["step_length"] / 1000,
        log_h=table["log_h"] + np.log(1e6),
    )
    model = ssf.Model("forage + wet + (forage | id)", step=ssf.Gamma(mean="heat + (1 | id)"))
    options = {"seed": 1, "draws": 500, "chains": 2} if method == "sample" else {}
    a, b = (quietly(getattr(model, method), ssf.read_strata(one), **options) for one in (table, other))
    factors = {"beta_h[forage]": 1000, "sd_h[forage]": 1000, "beta_m[mean:heat]": 1.8}
    first, second = (fit.summary().drop(["beta_m[mean]", "step_mean"]).iloc[:, :2] for fit in (a, b))
    second = second.mul([factors.get(row, 1) for row in second.index], axis=0)
    gap = (first - second).abs().div(first.iloc[:, 1], axis=0).to_numpy().max()
    if method == "sample":
        assert gap < 0.3  # four Monte Carlo errors of a difference, at an ESS of 350
        assert fit_of(a).stats["n_steps"].mean() == pytest.approx(fit_of(b).stats["n_steps"].mean(), rel=0.3)
    else:
        assert gap < 0.005
        assert b.loglik - a.loglik == pytest.approx(360 * np.log(1e6), abs=0.01)
