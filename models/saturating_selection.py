"""Saturating selection: more forage is better, but only up to a point.

Run it with: python models/saturating_selection.py
"""

import pytensor.tensor as pt

import ssfbayes as ssf


def saturating(forage, rise, midpoint):
    """log w climbs by `rise` from the poorest forage to the richest, and is halfway at `midpoint`."""
    return rise * pt.sigmoid(3 * (forage - midpoint))


# An argument with a prior is a parameter. The others are covariates.
selection = ssf.Selection(
    saturating,
    rise=ssf.Prior("HalfNormal", sigma=3),
    midpoint=ssf.Prior("Normal", mu=0, sigma=1),
)
model = ssf.Model(selection)

# For your own data, replace this block with ssf.read_tracks(...) and ssf.Habitat(...).
truth = {
    "beta_h[rise]": 2.5,
    "beta_h[midpoint]": 0.5,
    "step_mean": 300,
    "step_shape": 1.5,
    "turn_concentration": 0.5,
}
habitat = ssf.simulate_landscape(seed=1)
tracks = ssf.simulate(model, habitat, parameters=truth, n_steps=600, seed=1)

strata = ssf.make_strata(tracks.steps("1h"), habitat, n_points=34)
posterior = model.sample(strata, draws=500, seed=1)

summary = posterior.summary()
print(summary.assign(truth=truth).round(2).to_string(na_rep=""))
print(
    ssf.compare({"saturating": model.find_map(strata), "exponential": ssf.Model("forage").find_map(strata)})
)
