import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ssfbayes as ssf
from ssfbayes.machine import memory
from ssfbayes.strata.make import remake
from ssfbayes.strata.methods.lattice import generator
from ssfbayes.strata.proposals.quantiles import Marginal
from ssfbayes.strata.strata import data_of
from tests.strata.support import EAST, NORTH, Fit, fixes, remade, steps_of, walk
from tests.tracks.helpers import warns

GIVEN = ssf.Proposal(step_mean=150, step_shape=1.5, turn_concentration=-0.8)
U = np.r_[1e-8, 1e-4, np.linspace(0.01, 0.99, 200), 1 - 1e-4, 1 - 1e-8][None, :]


def moves(strata):
    return data_of(strata).values(["step_length", "turn_angle"]).values()


def test_fibonacci_generators():
    assert [generator(n) for n in (21, 34, 55, 89, 144, 233, 6765)] == [8, 13, 21, 34, 55, 89, 2584]


@given(st.integers(2, 3000))
def test_any_lattice_is_spread_out(n):
    k = np.arange(1, n)
    points = np.array([k, k * generator(n) % n]) / n
    assert np.hypot(*np.minimum(points, 1 - points)).min() * np.sqrt(n) > 0.55
    assert len(set(points[1])) == n - 1


def test_points_are_a_lattice_through_the_observed_step():
    length, angle = moves(ssf.make_strata(steps_of(), n_points=34, proposal=GIVEN))
    u, v = stats.gamma.cdf(length, 1.5, scale=100), stats.vonmises.cdf(angle, 0.8, loc=np.pi)
    for place, g in [(u, 1), (v, 13)]:
        gap = place - place[:, :1] - g * np.arange(34) / 34
        np.testing.assert_allclose(gap, np.round(gap), atol=1e-6)


@pytest.mark.parametrize("method", ["lattice", "importance", "grid"])
def test_points_do_not_depend_on_the_chunks(monkeypatch, method):
    def made():
        seed = None if method == "lattice" else 4
        return data_of(ssf.make_strata(steps_of(), method=method, n_points=40, seed=seed)).points_fingerprint

    whole = made()
    monkeypatch.setattr(memory, "CHUNK_POINTS", 300)
    assert made() == whole


@given(st.floats(0.1, 5000))
def test_tabulated_gamma_quantiles(shape):
    marginal = Marginal(ssf.Gamma(), {"mean": np.array([7.0, 70]), "shape": np.array([1, shape])})
    assert marginal._tables is not None
    np.testing.assert_allclose(marginal.ppf(U, [1]), stats.gamma.ppf(U, shape, scale=70 / shape), rtol=1e-6)


@given(st.floats(-40, 40))
def test_tabulated_von_mises_quantiles(kappa):
    marginal = Marginal(ssf.VonMises(), {"concentration": np.array([kappa])})
    assert marginal._tables is not None
    np.testing.assert_allclose(ssf.VonMises().cdf(marginal.ppf(U), kappa), U, atol=2e-7)


def test_a_density_with_a_gap_gets_exact_quantiles():
    class Sideways(ssf.TurnFamily):
        def log_density(self, value):
            return np.where(np.abs(value) > np.pi / 2, -np.log(np.pi), -np.inf)

    assert (np.abs(Marginal(Sideways(), {}).ppf(np.array([[0.49999, 0.50001]]))) > np.pi / 2).all()
    with pytest.raises(ssf.InputError, match=r"no density at .* the step of 'a' at 2020"):
        ssf.make_strata(steps_of(), proposal=ssf.Proposal(turn=Sideways))


def test_a_bounded_proposal_gives_no_infinite_weight():
    class Flat(ssf.StepFamily):
        def log_density(self, value):
            return np.where(value < 700, -np.log(700), -np.inf)

    strata = ssf.make_strata(steps_of(), proposal=ssf.Proposal(Flat, "uniform"), n_points=987)
    np.testing.assert_allclose(np.exp(data_of(strata).log_weight()).sum(axis=1), 700 * 2 * np.pi, rtol=0.01)


@pytest.mark.parametrize("proposal", [None, ssf.Proposal("log_normal", "uniform")])
def test_straight_lines_and_reversals_of_equal_length(proposal):
    # The observed steps sit at u = 0, 1/2 and 1, so that other points land exactly on the square's edges.
    steps = steps_of(fixes(EAST + 1j * NORTH + np.cumsum([0, 50, 50, -50, 50, 50, 50])))
    strata = ssf.make_strata(steps, n_points=10, proposal=proposal)
    length, angle = moves(strata)
    assert np.isfinite(data_of(strata).log_weight()).all()
    assert (length > 0).all()
    assert (np.abs(angle) <= np.pi).all()


def with_odd_steps():
    track = walk(400, shape=10, kappa=30)
    steps = np.diff(track["x"] + 1j * track["y"])
    steps[100] *= 60
    steps[200] /= 200
    steps[300:] *= -1
    return steps_of(fixes(EAST + 1j * NORTH + steps.cumsum()))


def test_odd_steps_do_not_swamp_their_integrals_under_a_heavy_tailed_model():
    strata = ssf.make_strata(with_odd_steps(), n_points=144)
    fit = Fit(strata, [], ssf.LogNormal(), ssf.WrappedCauchy())
    length, angle = fit.length[:, 0], fit.angle[:, 0]
    exact = stats.lognorm.logpdf(length, 0.6, scale=110 * np.exp(-0.18)) - np.log(length)
    exact += stats.wrapcauchy.logpdf(angle % (2 * np.pi), 0.85)
    for step in np.argsort(exact)[:3]:  # the long one, the short one and the reversal
        alone = Fit(ssf.Strata(data_of(strata).subset([step])), [], fit.step, fit.turn)
        assert alone.loglik([np.log(110), np.log(0.6), 0.85]) == pytest.approx(exact[step], abs=0.5)


def test_a_users_proposal_that_misses_a_step_warns():
    with warns("beyond-proposal", "far beyond the proposal's reach.*2020-06-05"):
        strata = ssf.make_strata(with_odd_steps(), proposal=GIVEN)
    assert np.isfinite(data_of(strata).log_weight()).all()


def test_the_default_proposal_follows_each_well_tracked_animal():
    steps = steps_of(walk(150, mean=80), walk(150, animal="b", mean=900), walk(5, animal="c"))
    observed = steps.to_frame().groupby("id", observed=True)["step_length"].mean()
    observed["c"] = steps.to_frame()["step_length"].mean()
    medians = ssf.make_strata(steps).to_frame().groupby("id", observed=True)["step_length"].median()
    np.testing.assert_allclose(medians, observed, rtol=0.02)


def test_a_proposal_for_each_step():
    strata = ssf.make_strata(steps_of())
    mean = np.linspace(100, 900, len(strata))
    arrays = {"step_mean": mean, "step_shape": np.exp(mean / 900), "turn_concentration": 1 - mean / 400}
    again = remade(strata, proposal=ssf.Proposal._per_step(ssf.Gamma(), ssf.VonMises(), arrays), n_points=987)
    np.testing.assert_allclose(np.mean(next(iter(moves(again))), axis=1), mean, rtol=0.01)
    part = data_of(again).subset(mean > 500)
    assert remake(part).points_fingerprint == part.points_fingerprint
