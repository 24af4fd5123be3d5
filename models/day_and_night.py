"""Day and night: shorter steps, more turning back and weaker selection after dark.

Run it with: python models/day_and_night.py
"""

import numpy as np

import ssfbayes as ssf

# Tracks with a known CRS have `night`, from the sun's position at each step's start.
model = ssf.Model(
    "forage + forage:night",
    step=ssf.Gamma(mean="night"),
    turn=ssf.VonMises(concentration="night"),
)

# For your own data, replace this block with ssf.read_tracks(...) and ssf.Habitat(...).
truth = {
    "beta_h[forage]": 1.0,
    "beta_h[forage:night]": -0.8,
    "step_mean": 400,
    "beta_m[mean:night]": -0.7,
    "step_shape": 1.5,
    "turn_concentration": 0.8,
    "beta_m[concentration:night]": -1.2,
}
habitat = ssf.simulate_landscape(seed=1)
tracks = ssf.simulate(model, habitat, parameters=truth, n_steps=2000, start_time="2024-03-01", seed=1)

strata = ssf.make_strata(tracks.steps("1h"), habitat)
posterior = model.sample(strata, seed=1)

summary = posterior.summary()
print(summary.assign(truth=truth).round(2).to_string(na_rep=""))

# The mean has a log link, so step_mean is the day's, and the night's is a multiple of it.
draws = posterior.idata.posterior
at_night = draws["step_mean"] * np.exp(draws["beta_m"].sel(term_m="mean:night"))
print("Mean step at night, in metres (2.5%, 50%, 97.5%):", np.quantile(at_night, [0.025, 0.5, 0.975]).round())

simpler = ssf.Model("forage").find_mle(strata)
print(ssf.compare({"day and night": model.find_mle(strata), "no difference": simpler}))
