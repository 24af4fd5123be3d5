import numpy as np
import pytest
from scipy import stats

import ssfbayes as ssf
from ssfbayes.distributions import family_from_dict


class ParetoTail(ssf.StepFamily):
    parameters = ("scale", "shape")

    def log_density(self, value, scale, shape):
        return np.log(shape / scale) - (shape + 1) * np.log1p(value / scale)


class Veering(ssf.TurnFamily):
    parameters = ("concentration",)

    def log_density(self, value, concentration):
        return np.log1p(concentration * np.sin(value)) - np.log(2 * np.pi)


def test_numerical_cdf_and_quantiles_broadcast():
    scale, u = np.array([[0.5], [4000], [0.5]]), np.array([1e-8, 0.3, 0.9999])
    exact = stats.lomax.ppf(u, 2.5, scale=scale)
    np.testing.assert_allclose(ParetoTail().ppf(u, scale=scale, shape=2.5), exact, rtol=1e-8)
    np.testing.assert_allclose(ParetoTail().cdf(exact, scale=scale, shape=2.5), np.tile(u, (3, 1)), rtol=1e-8)
    assert Veering().cdf(0, concentration=0.5) == pytest.approx(0.5 - 0.5 / np.pi)
    assert Veering().ppf(0.5 - 0.5 / np.pi, concentration=0.5) == pytest.approx(0, abs=1e-10)


def test_numerical_fit():
    lengths = stats.lomax.rvs(3, scale=900, size=2000, random_state=0)
    shape, _, scale = stats.lomax.fit(lengths, floc=0)
    assert ParetoTail()._fit(lengths) == pytest.approx({"scale": scale, "shape": shape}, rel=1e-3)


def test_a_new_density_does_not_inherit_closed_forms():
    class Halved(ssf.Exponential):
        def log_density(self, value, mean):
            return super().log_density(value, mean / 2)

    assert not Halved()._builtin
    assert Halved().cdf(1, mean=2) == pytest.approx(1 - np.exp(-1))


def test_an_unnormalised_density_is_refused():
    class Bare(ssf.TurnFamily):
        def log_density(self, value):
            return np.cos(value)

    with pytest.raises(ssf.InputError, match=r"integrates to 7\.955"):
        Bare().cdf(0)


def test_loading_finds_the_class_or_says_to_define_it():
    saved = ParetoTail(scale="night")._to_dict()
    assert saved["name"] == "pareto_tail"
    assert family_from_dict(saved) == ParetoTail(scale="night")
    stand_in = family_from_dict({**saved, "class": "Elsewhere"})
    assert stand_in._natural("scale", 0.0) == 1
    with pytest.raises(ssf.InputError, match="Define that class"):
        stand_in.log_density(1.0, scale=1, shape=1)
