"""A hand-written PyMC model: selection varies among animals with heavy tails, which no formula can say.

Run it with: python models/own_pymc_model.py
"""

import arviz as az
import numpy as np
import pymc as pm

import ssfbayes as ssf

# This gives the terms and the movement kernel. Priors and random effects are written below.
model = ssf.Model("forage", step="gamma", turn="von_mises")

# For your own data, replace this block with ssf.read_tracks(...) and ssf.Habitat(...).
truth = {"beta_m[mean]": np.log(300), "beta_m[shape]": np.log(1.5), "beta_m[concentration]": 0.5}
herd = truth | {"beta_h[forage]": 1.0, "sd_h[forage]": 0.6}
habitat = ssf.simulate_landscape(seed=1)
tracks = ssf.simulate(ssf.Model("forage + (forage | id)"), habitat, parameters=herd, n_paths=12, seed=1)
truth |= {f"forage[{animal}]": value for animal, value in tracks.coefficients["beta_h[forage]"].items()}

strata = ssf.make_strata(tracks.steps("1h"), habitat)

with pm.Model(coords=model.coords(strata)):
    centre = pm.Normal("centre", 0, 2)
    spread = pm.HalfNormal("spread", 1)
    forage = pm.StudentT("forage", nu=4, mu=centre, sigma=spread, dims="id")
    # On the link scale: log mean in metres, log shape, and concentration.
    beta_m = pm.Normal("beta_m", mu=[np.log(250), 0, 0], sigma=1, dims="term_m")
    model.potential(strata, beta_h={"forage": forage}, beta_m=beta_m)
    idata = pm.sample(draws=500, tune=400, chains=4, nuts_sampler="nutpie", random_seed=1)

summary = az.summary(idata, round_to="none")
print(summary.assign(truth=truth).round(2).to_string(na_rep=""))
