"""The kernel's own elementary functions against NumPy's and SciPy's."""

import numpy as np
from scipy import special

from ssfbayes.likelihood.fused.elementary import digamma, exp, expm1, log, log_gamma
from ssfbayes.likelihood.fused.lanes import LANES, load, store
from ssfbayes.machine.compiling import compiled


@compiled
def _apply(x, out):
    for row in range(len(x) // LANES):
        store(out[0], row, exp(load(x, row)))
        store(out[1], row, expm1(load(x, row)))
        store(out[2], row, log(load(x, row)))


def functions(x):
    x = np.asarray(x, np.float32)
    padded = np.pad(x, (0, -len(x) % LANES))
    out = np.empty((3, len(padded)), np.float32)
    _apply(padded, out)
    return x.astype(float), *out[:, : len(x)]


def test_exp_and_expm1_keep_relative_precision():
    tiny = np.geomspace(1e-30, 1, 9999)
    x, exps, expm1s, _ = functions([*np.linspace(-60, 80, 99_999), *tiny, *-tiny])
    np.testing.assert_allclose(exps, np.exp(x), rtol=2.4e-7)
    np.testing.assert_allclose(expm1s, np.expm1(x), rtol=5e-7)


def test_log_keeps_relative_precision():
    x, _, _, logs = functions([*np.geomspace(1e-37, 1e37, 99_999), *np.linspace(0.5, 2, 9999)])
    np.testing.assert_allclose(logs, np.log(x), rtol=3e-7)


def test_the_ends():
    _, exps, expm1s, logs = functions([-61, -1e30, -np.inf, 0, np.nan, np.inf])
    np.testing.assert_array_equal(exps[:5], [0, 0, 0, 1, np.nan])
    np.testing.assert_array_equal(expm1s[:5], [-1, -1, -1, 0, np.nan])
    assert np.isnan(logs[4:]).all()


@compiled
def _apply_in_float64(x, exps, logs, log_gammas, digammas):
    for row in range(len(x) // LANES):
        store(exps, row, exp(load(x, row)))
        store(logs, row, log(load(x, row)))
        store(log_gammas, row, log_gamma(load(x, row)))
        store(digammas, row, digamma(load(x, row)))


def test_float64_functions():
    x = np.concatenate(
        [np.linspace(-720, 720, 8000), np.geomspace(1e-300, 1, 800), np.geomspace(1, 1e30, 8000)]
    )
    exps, logs, log_gammas, digammas = out = np.empty((4, len(x)))
    _apply_in_float64(x, *out)
    inside = np.abs(x) < 700
    np.testing.assert_allclose(exps[inside], np.exp(x[inside]), rtol=1e-15)
    np.testing.assert_array_equal(exps[~inside], np.where(x[~inside] < 0, 0, np.nan))
    np.testing.assert_allclose(logs[x > 0], np.log(x[x > 0]), rtol=1e-15)
    np.testing.assert_allclose(log_gammas[x >= 1], special.gammaln(x[x >= 1]), rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(digammas[x >= 1], special.digamma(x[x >= 1]), rtol=1e-13, atol=1e-13)
