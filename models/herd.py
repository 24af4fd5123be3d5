"""A herd: each animal has its own selection for forage and its own mean step length.

Run it with: python models/herd.py
"""

import ssfbayes as ssf

# The shared tag |p| lets the two effects be correlated: do animals that move far select less?
model = ssf.Model("forage + cover + (forage |p| id)", step=ssf.Gamma(mean="(1 |p| id)"))

# For your own data, replace this block with ssf.read_tracks(...) and ssf.Habitat(...).
truth = {
    "beta_h[forage]": 0.8,
    "beta_h[cover[forest]]": 0.6,
    "beta_h[cover[wetland]]": -1.0,
    "step_mean": 300,
    "step_shape": 1.5,
    "turn_concentration": 0.5,
    "sd_h[forage]": 0.5,
    "sd_m[mean]": 0.3,
    "corr[forage, mean]": -0.7,
}
habitat = ssf.simulate_landscape(seed=1)
tracks = ssf.simulate(model, habitat, parameters=truth, n_paths=20, n_steps=150, seed=1)

strata = ssf.make_strata(tracks.steps("1h"), habitat)
posterior = model.sample(strata, seed=1)

summary = posterior.summary()
print(summary.assign(truth=truth).round(2).to_string(na_rep=""))
# Each animal's own selection, and what to expect of one that was not tracked.
print(posterior.summary(animals=True).filter(regex="beta_h_(id|new)", axis=0).iloc[:, :4].round(2))
