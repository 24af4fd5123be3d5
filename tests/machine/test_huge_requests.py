"""A request that no computer could hold is refused, with its size, before anything is allocated."""

import pytest

import ssfbayes as ssf

TRUTH = {"beta_h[forage]": 1, "step_mean": 300, "step_shape": 1.5, "turn_concentration": 0.5}
SIZE = r"would take ([\d,.]+|over a billion) GB of memory.*available\. Give a"


@pytest.mark.parametrize("huge", [10**13, 10**400], ids=["1e13", "1e400"])
@pytest.mark.parametrize(
    ("function", "keyword", "others"),
    [
        ("simulate", "n_paths", {}),
        ("simulate", "n_steps", {}),
        ("utilization", "n_paths", {}),
        ("utilization", "n_steps", {}),
        ("utilization", "n_steps", {"kind": "transient"}),
        ("selection_map", "n_draws", {}),
        ("redistribution_kernel", "n_draws", {}),
    ],
)
def test_simulations_and_maps(function, keyword, others, huge):
    habitat = ssf.simulate_landscape(size=30, seed=1)
    with pytest.raises(ssf.InputError, match=f"{SIZE}.*{keyword}="):
        getattr(ssf, function)(ssf.Model("forage"), habitat, parameters=TRUTH, **{keyword: huge}, **others)


@pytest.mark.parametrize("resolution", [1e-4, 1e-300, 5e-324])
@pytest.mark.parametrize("function", ["selection_map", "utilization", "redistribution_kernel"])
def test_maps_with_tiny_cells(function, resolution):
    habitat = ssf.simulate_landscape(size=30, seed=1)
    with pytest.raises(ssf.InputError, match="resolution"):
        getattr(ssf, function)(ssf.Model("forage"), habitat, parameters=TRUTH, resolution=resolution)


def test_a_landscape():
    with pytest.raises(ssf.InputError, match=f"10,000,000 × 10,000,000 cells {SIZE} smaller size="):
        ssf.simulate_landscape(size=10**7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "options"), [("check", {}), ("plot_check", {}), ("plot_check", {"kind": "displacement"})]
)
def test_checks(function, options):
    habitat = ssf.simulate_landscape(size=60, seed=1)
    tracks = ssf.simulate(ssf.Model("forage"), habitat, parameters=TRUTH, n_steps=60, seed=1)
    fit = ssf.Model("forage").find_mle(ssf.make_strata(tracks.steps(), habitat, seed=1))
    with pytest.raises(ssf.InputError, match=f"{SIZE} smaller n_draws="):
        getattr(ssf, function)(fit, n_draws=10**12, **options)
