"""Rest and travel: two behavioural states that move and select differently, with more rest at night.

Run it with: python models/rest_and_travel.py
"""

import ssfbayes as ssf

# No starting values are needed. The states are named by their mean steps: "slow" and "fast".
model = ssf.Model("forage", states=2, transitions="night")

# For your own data, replace this block with ssf.read_tracks(...) and ssf.Habitat(...).
truth = {
    "beta_h[slow:forage]": 1.5,
    "beta_h[fast:forage]": -0.5,
    "step_mean[slow]": 100,
    "step_mean[fast]": 500,
    "step_shape[slow]": 1.8,
    "step_shape[fast]": 3.0,
    "turn_concentration[slow]": -0.4,
    "turn_concentration[fast]": 1.5,
    "beta_t[slow->fast]": -1.2,
    "beta_t[slow->fast:night]": -1.2,
    "beta_t[fast->slow]": -2.0,
    "beta_t[fast->slow:night]": 1.2,
}
habitat = ssf.simulate_landscape(seed=1)
tracks = ssf.simulate(
    model, habitat, parameters=truth, n_paths=4, n_steps=300, start_time="2024-03-01", seed=1
)

# Each state has its own kernel, and the points must suit them all.
strata = model.refine(ssf.make_strata(tracks.steps("1h"), habitat), error=0.15)
posterior = model.sample(strata, seed=1)

summary = posterior.summary()
print(summary.assign(truth=truth).round(2).to_string(na_rep=""))
print(ssf.time_budget(posterior, at={"night": [0, 1]}).round(2))
print(ssf.decode(posterior).head())
