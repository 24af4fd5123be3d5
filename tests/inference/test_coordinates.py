"""The sampler's coordinates must leave the posterior as it is, whatever the model and its priors."""

import functools
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ssfbayes as ssf
from ssfbayes import Prior
from ssfbayes.inference.hierarchy import cholesky
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.pymc.density import Density
from ssfbayes.inference.pymc.model import build
from ssfbayes.likelihood.reference import ReferenceLikelihood
from ssfbayes.strata.strata import data_of
from ssfbayes.terms.parameters.draws import Draws
from ssfbayes.terms.parameters.labels import from_free_variables, population_variables
from ssfbayes.terms.parameters.layout import Layout
from tests.inference.herds import KNOWN, slopes, small, step_logliks
from tests.inference.pymc.support import PYTHON, some_slow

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
    """The density that the samplers call, on the float64 likelihood; its layout; and its priors."""
    formula, options, own = CASES[name]
    plain = Problem.of(ssf.Model(formula, **options), data_of(small()[1]))
    names = [block.name for block in plain.layout.blocks]
    priors = {key: pair for key, pair in BLOCKS.items() if any(name.startswith(key) for name in names)} | own
    given = {key: prior for key, (prior, _) in priors.items()}
    if any(name.startswith("corr") for name in names):
        given["corr"] = Prior("LKJ", eta=ETA)
    layout = Layout.of(plain.design, given)
    likelihood = ReferenceLikelihood.of(plain.design, plain.strata, plain.units.of_step)
    return Density(build(replace(plain, layout=layout, likelihood=likelihood))), layout, priors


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


def parameters_of(density, layout, z, priors):
    draw = Draws.from_arrays(layout, from_free_variables(layout, density.values(z[None])))
    named = {
        r: v for one in population_variables(draw) for r, v in zip(one.rows, one.values.flat, strict=True)
    }
    for natural in ("step_mean", "step_shape", "turn_concentration"):
        named.pop(f"beta_m[{natural.split('_')[1]}]" if natural in priors else natural, None)
    return draw, named


@pytest.mark.parametrize("name", some_slow(CASES, quick=["pooled"]))
def test_the_density_is_the_centred_posterior_times_the_jacobian(name):
    density, layout, priors = case(name)

    def flat(z):
        draw, named = parameters_of(density, layout, z, priors)
        return np.concatenate([list(named.values()), *(effects.ravel() for effects in draw.effects)])

    gaps = []
    for z in np.random.default_rng(0).normal(0, 1.2, (4, density.size)):
        expected = textbook(*parameters_of(density, layout, z, priors), priors)
        gaps.append(density(z)[0] - expected)
        gaps[-1] -= np.linalg.slogdet(slopes(flat, z, 1e-5))[1]
    assert np.ptp(gaps) < 1e-4  # the strata hold the table in single precision


@pytest.mark.parametrize("name", some_slow(CASES, quick=["pooled"]))
def test_the_gradient(name):
    density = case(name)[0]
    z = np.random.default_rng(1).normal(size=density.size)
    expected = slopes(lambda z: density(z)[0], z, 1e-5)
    np.testing.assert_allclose(density(z)[1], expected, atol=1e-4)


def test_the_default_intercept_prior_is_set_at_the_covariates_means():
    table, strata = small()
    model = ssf.Model("forage", step=ssf.Gamma(mean="heat")).to_pymc(strata)
    used = table[table["used"]]
    for mean, heat, shape, kappa in np.random.default_rng(0).normal(0, 3, (3, 4)):
        centre = mean + heat * used["heat"].mean() - np.log(used["step_length"].mean())
        expected = stats.norm.logpdf(
            [centre, heat, shape, kappa], 0, [1.5, 1 / used["heat"].std(ddof=0), 1.5, 1.5]
        )
        found = pm.logp(model["beta_m"], [mean, heat, shape, kappa]).eval(mode=PYTHON)
        np.testing.assert_allclose(found, expected, rtol=1e-6)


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
