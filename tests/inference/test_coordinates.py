"""The sampler's coordinates must leave the posterior as it is, whatever the model and its priors."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ssfbayes as ssf
from ssfbayes import Prior
from ssfbayes.inference.hierarchy import cholesky
from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.problem import Problem
from ssfbayes.likelihood.reference import ReferenceLikelihood
from ssfbayes.terms.labels import population_variables
from ssfbayes.terms.priors.assignment import ModelPriors
from tests.inference.herds import KNOWN, slopes, small, step_logliks

ETA = 1.7
BLOCKS = {
    "beta_h": (Prior("StudentT", nu=4, mu=0.2, sigma=1.5), stats.t(4, 0.2, 1.5)),
    "beta_m": (Prior("Normal", mu=1, sigma=3), stats.norm(1, 3)),
    "sd_h": (Prior("Exponential", lam=2), stats.expon(scale=0.5)),
    "sd_m": (Prior("HalfCauchy", beta=0.4), stats.halfcauchy(scale=0.4)),
}
BOUNDED = {
    "beta_h[forage]": (Prior("Uniform", lower=0.5, upper=0.9), stats.uniform(0.5, 0.4)),
    "beta_h[wet]": (Prior("Normal", upper=-0.5), stats.truncnorm(-np.inf, -0.5)),
    "step_mean": (Prior("Gamma", alpha=9, beta=0.04), stats.gamma(9, scale=25)),
    "step_shape": (Prior("Uniform", lower=1, upper=1.6), stats.uniform(1, 0.6)),
    "turn_concentration": (Prior("HalfNormal", sigma=0.3), stats.halfnorm(scale=0.3)),
    "sd_h[forage]": (Prior("Uniform", lower=0.1, upper=0.5), stats.uniform(0.1, 0.4)),
}
TAGGED = {"step": ssf.Gamma(mean="(1 |p| id)"), "turn": ssf.VonMises(concentration="(1 |p| id)")}
CASES = {
    "pooled": ("forage + wet", {"step": ssf.Gamma(mean="heat")}, {}),
    "independent": ("forage + wet", {"random_effects": "id"}, {}),
    "correlated": ("forage + cover + (forage + cover | id)", KNOWN, {}),
    "across formulas": ("forage + wet + (forage + wet |p| id)", TAGGED, {}),
    "two blocks": ("forage + (forage + wet | id)", {"step": ssf.Gamma(mean="heat + (heat | id)")}, {}),
    "nested": ("forage + wet + (forage + wet | herd/id)", KNOWN, {}),
    "crossed": ("forage + (forage | id) + (forage + wet | year) + (wet | sex)", KNOWN, {}),
    "traits": ("forage + forage:sex + (forage | id)", {"step": ssf.Gamma(mean="sex + (1 | id)")}, {}),
    "only random": ("(forage | id)", KNOWN, {}),
    "bounded": ("forage + wet + (forage + wet | id)", {"step": ssf.Gamma(mean="(1 | id)")}, BOUNDED),
}


@functools.cache
def case(name):
    formula, options, own = CASES[name]
    plain = Problem.of(ssf.Model(formula, **options), small()[1])
    design = plain.design
    rows = [row for one in population_variables(_any_draw(plain)) for row in one.rows]
    priors = {
        block: pair for block, pair in BLOCKS.items() if any(row.startswith(block) for row in rows)
    } | own
    given = {key: prior for key, (prior, _) in priors.items()}
    if any(row.startswith("corr") for row in rows):
        given["corr"] = Prior("LKJ", eta=ETA)
    coordinates = Coordinates.of(plain, ModelPriors.of(ssf.Model(formula, **options, priors=given), design))
    return coordinates, ReferenceLikelihood.of(design, plain.strata, plain.units.of_step), priors


def _any_draw(problem):
    coordinates = Coordinates.of(problem, ModelPriors.of(problem.model, problem.design))
    return coordinates.draws(coordinates.state(np.zeros(coordinates.size))[None])


def textbook(draw, named, priors):
    """The log posterior in the parameters that the priors are on, and the effects as deviations."""
    design, table = draw.design, small()[0]
    coefficients = dict(zip(design.names, draw.population()[0], strict=True))
    total = sum(
        (priors.get(row) or priors["_".join(row.split("[")[0].split("_")[:2])])[1].logpdf(value)
        for row, value in named.items()
        if not row.startswith("corr")
    )
    for group, effects in zip(design.groups, draw.effects, strict=True):
        after = "" if group.name == "id" or len(design.groups) == 1 else f"_{group.name}"
        terms = [design.names[c] for c in group.coefficients]
        sd = np.array([named.get(f"sd_h{after}[{t}]") or named[f"sd_m{after}[{t}]"] for t in terms])
        lower = np.array([[named.get(f"corr{after}[{a}, {b}]", 0) for a in terms] for b in terms])
        correlation = np.eye(len(sd)) + lower + lower.T
        total += (ETA - 1) * np.log(np.linalg.det(correlation))
        total += stats.multivariate_normal(cov=correlation * np.outer(sd, sd)).logpdf(effects[0]).sum()
        level = [group.levels.index(key) for key in table[list(group.columns)].itertuples(False, None)]
        for term, effect in zip(terms, effects[0].T, strict=True):
            coefficients[term] = coefficients[term] + effect[level]
    return total + step_logliks(table, coefficients).sum()


def parameters_of(coordinates, z, priors):
    draw = coordinates.draws(coordinates.state(z)[None])
    named = {
        r: v for one in population_variables(draw) for r, v in zip(one.rows, one.values.flat, strict=True)
    }
    for natural in ("step_mean", "step_shape", "turn_concentration"):
        named.pop(f"beta_m[{natural.split('_')[1]}]" if natural in priors else natural, None)
    return draw, named


@pytest.mark.parametrize("name", CASES)
def test_the_density_is_the_centred_posterior_times_the_jacobian(name):
    coordinates, likelihood, priors = case(name)

    def flat(z):
        draw, named = parameters_of(coordinates, z, priors)
        return np.concatenate([list(named.values()), *(effects.ravel() for effects in draw.effects)])

    gaps = []
    for z in np.random.default_rng(0).normal(0, 1.2, (4, coordinates.size)):
        expected = textbook(*parameters_of(coordinates, z, priors), priors)
        gaps.append(coordinates.log_posterior(z, likelihood)[0] - expected)
        gaps[-1] -= np.linalg.slogdet(slopes(flat, z, 1e-5))[1]
    assert np.ptp(gaps) < 1e-4  # the strata hold the table in single precision


@pytest.mark.parametrize("name", CASES)
def test_the_gradient(name):
    coordinates, likelihood, _ = case(name)
    z = np.random.default_rng(1).normal(size=coordinates.size)
    expected = slopes(lambda z: coordinates.log_posterior(z, likelihood)[0], z, 1e-5)
    np.testing.assert_allclose(coordinates.log_posterior(z, likelihood)[1], expected, atol=1e-4)


def test_the_default_intercept_prior_is_set_at_the_covariates_means():
    table, strata = small()
    problem = Problem.of(ssf.Model("forage", step=ssf.Gamma(mean="heat")), strata)
    coordinates = Coordinates.of(problem, ModelPriors.of(problem.model, problem.design))
    used, gaps = table[table["used"]], []
    for z in np.random.default_rng(0).normal(0, 3, (4, coordinates.size)):
        beta = coordinates.draws(coordinates.state(z)[None]).fixed[0]
        forage, mean, heat, shape, kappa = beta
        centre = mean + heat * used["heat"].mean() - np.log(used["step_length"].mean())
        sigmas = [2.5 / used["forage"].std(ddof=0), 1.5, 1 / used["heat"].std(ddof=0), 1.5, 1.5]
        expected = stats.norm.logpdf([forage, centre, heat, shape, kappa], 0, sigmas).sum()
        gaps.append(coordinates.forward(z)[1] - expected)
    assert np.ptp(gaps) < 1e-6


@given(size=st.integers(1, 12), share=st.floats(0, 1), seed=st.integers(0, 1000))
def test_sparse_cholesky_matches_numpy(size, share, seed):
    rng = np.random.default_rng(seed)
    lower = np.tril(rng.normal(size=(size, size)) * (rng.random((size, size)) < share), -1)
    matrix = lower + lower.T + np.diag(np.abs(lower + lower.T).sum(axis=1) + 1)
    dense = np.linalg.cholesky(matrix)
    columns, rows = (np.ascontiguousarray(index) for index in np.nonzero(dense.T))
    starts, factor = np.searchsorted(columns, np.arange(size + 1)), matrix[rows, columns]
    cholesky.factorise(starts, rows, factor)
    np.testing.assert_allclose(factor, dense[rows, columns], atol=1e-12)

    x = rng.normal(size=size)
    for solve, triangle in ((cholesky.solve_lower, dense), (cholesky.solve_upper, dense.T)):
        solved = x.copy()
        solve(starts, rows, factor, solved)
        np.testing.assert_allclose(triangle @ solved, x, atol=1e-12)

    weights = rng.normal(size=len(factor))

    def weighted(values):
        changed = matrix.copy()
        changed[rows, columns] = values
        return np.linalg.cholesky(changed)[rows, columns] @ weights

    expected = slopes(weighted, matrix[rows, columns], 1e-6)
    cholesky.factorise_reverse(starts, rows, factor, weights)
    np.testing.assert_allclose(weights, expected, atol=1e-7)


def test_a_matrix_that_is_not_positive_definite_gives_nan():
    values = np.array([1.0, 2.0, 1.0])
    cholesky.factorise(np.array([0, 2, 3]), np.array([0, 1, 1]), values)
    assert np.isnan(values[-1])
