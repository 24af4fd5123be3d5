"""One animal: habitat selection and a movement kernel, estimated together.

Run it with: python models/one_animal.py
"""

import ssfbayes as ssf

# A factor gets a coefficient for each class but the first, which here is grassland.
model = ssf.Model("forage + cover", step="gamma", turn="von_mises")

# For your own data, replace this block with ssf.read_tracks(...) and ssf.Habitat(...).
truth = {
    "beta_h[forage]": 0.8,
    "beta_h[cover[forest]]": 0.6,
    "beta_h[cover[wetland]]": -1.0,
    "step_mean": 300,
    "step_shape": 1.5,
    "turn_concentration": 0.5,
}
habitat = ssf.simulate_landscape(seed=1)
tracks = ssf.simulate(model, habitat, parameters=truth, n_steps=1500, seed=1)

strata = ssf.make_strata(tracks.steps("1h"), habitat)
posterior = model.sample(strata, seed=1)

summary = posterior.summary()
print(summary.assign(truth=truth).round(2).to_string(na_rep=""))
