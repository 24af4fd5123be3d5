"""Fits are compared only on one study region."""

import functools
import re

import numpy as np
import pytest

import ssfbayes as ssf
from ssfbayes.inference.comparison.regions import _gains
from ssfbayes.strata.strata import data_of
from tests.strata.support import steps_of, walk

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.DataWarning", "ignore::ssfbayes.FitWarning")
STEPS = steps_of(walk(120), walk(120, animal="b", seed=1))
ENDS = STEPS.to_frame()[["x_end", "y_end"]].to_numpy()


def near_the_animals(reach):
    def layer(x, y):
        gaps = np.hypot(x[..., None] - ENDS[:, 0], y[..., None] - ENDS[:, 1]).min(axis=-1)
        return np.where(gaps < reach, np.sin(x / 37), np.nan)

    return layer


LAYERS = {"wave": lambda x, y: np.sin(y / 50), "far": near_the_animals(2000)}
LAYERS |= {"clipped": near_the_animals(120), "also": near_the_animals(120)}


@functools.cache
def strata(*layers, **options):
    habitat = ssf.Habitat({name: LAYERS[name] for name in layers}) if layers else None
    return ssf.make_strata(STEPS, habitat, **{"n_points": 34} | options)


@functools.cache
def fit(*layers, **options):
    return ssf.Model(" + ".join(layers)).find_mle(strata(*layers, **options))


def as_table(*layers, **options):
    return ssf.Model(layers[0]).find_mle(ssf.read_strata(strata(*layers, **options).to_frame()))


@pytest.mark.parametrize("rank", [ssf.compare, ssf.cross_validate])
@pytest.mark.parametrize("options", [{}, {"method": "importance", "n_points": 20, "seed": 1}])
def test_a_clipped_layer_is_refused(rank, options):
    with pytest.raises(ssf.InputError, match=r"different study regions.*for 'noise' that are open to 'wave'"):
        rank({"wave": fit("wave"), "noise": fit("clipped", **options)})


def test_the_gain_that_it_states_is_the_likelihoods():
    model = ssf.Model("", step="exponential", turn="uniform")
    gain = model.find_mle(strata("clipped")).loglik - model.find_mle(strata()).loglik
    assert _gains(data_of(strata("clipped")), data_of(strata())).sum() == pytest.approx(gain, rel=0.35)


def test_the_cure_can_be_pasted():
    names = {"fits": {"wave": fit("wave"), "both": fit("wave", "clipped")}}
    with pytest.raises(ssf.InputError) as error:
        ssf.compare(names["fits"])
    exec(re.search("strata = .*", str(error.value))[0], names)
    assert names["fits"]["both"].aic < fit("wave").aic - 20
    assert ssf.compare(names["fits"])["delta_aic"].max() < 6


def test_one_region_compares_whatever_the_layers_and_points():
    assert len(ssf.compare({"none": fit(), "wave": fit("wave", n_points=21), "far": fit("far")})) == 3
    drawn = fit("also", method="importance", n_points=20, seed=1)
    assert len(ssf.compare({"a": fit("clipped"), "b": fit("also", "wave", n_points=21), "c": drawn})) == 3


def test_regions_are_compared_without_the_layers(tmp_path):
    """Functions are not saved, and a table never had any."""
    fit("clipped").save(tmp_path / "fit.nc")
    other = as_table("also", n_points=21)
    for clipped in (ssf.load(tmp_path / "fit.nc"), as_table("clipped")):
        assert len(ssf.compare({"a": clipped, "b": other})) == 2
        with pytest.raises(ssf.InputError, match="different study regions"):
            ssf.compare({"a": clipped, "b": as_table("wave", n_points=21)})


@pytest.mark.slow
def test_loo_is_refused_too():
    model = ssf.Model("")
    fits = {name: model.sample(strata(name), draws=20, chains=1, seed=1) for name in ("wave", "clipped")}
    with pytest.raises(ssf.InputError, match=r"different study regions.*model\.sample\(strata\)"):
        ssf.compare(fits)
